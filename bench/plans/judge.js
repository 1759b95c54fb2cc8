// Judges plans by the 8 kB blocks that they touched, which neither the cache nor the machine's load changes.

/**
 * For one statement. A look-up by key takes 4 or 5 blocks, and a user with their roles and factors about 20.
 * Maintenance may make one look-up for each tenant, and take 4 blocks for each of the 5,000 rows that it deletes.
 */
export const BOUNDS = { journey: 500, admin: 3000, timer: 3000, start: 10_000, maintenance: 70_000 };

/** Reading a table from end to end is a fault, whatever it costs here, once it passes over this many rows. */
const SCANNED_ROWS = 20_000;

/**
 * Reads that grow with one tenant, or with the number of tenants, and were judged cheaper than an index. Each is in
 * docs/sizing.md. Those of `large` alone are held to the usual bound in the small tenant.
 */
const ACCEPTED = [
  { tenant: 'large', step: /^GET \/sessions\?q \(no match/, blocks: 800_000 },
  { tenant: 'large', step: /^GET .*\?(q|password_hash|reason) \(no match/, blocks: 160_000 },
  { tenant: 'large', step: /^GET \/audit\?until \(60 days ago\)/, blocks: 80_000 },
  { tenant: 'large', step: /^statistics, for the first time/, blocks: 90_000 },
  { tenant: 'large', step: /^deleting a client/, blocks: 35_000 },
  { tenant: 'large', step: /^deleting (a role|an organization)/, blocks: 5000 },
  { step: /^the day's first refusal/, blocks: 50_000 },
  { step: /^the queue's upkeep/, blocks: 30_000 },
];

function* nodesOf(node) {
  yield node;
  for (const child of node.Plans ?? []) yield* nodesOf(child);
}

const rowsOf = (node) => (node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0)) * node['Actual Loops'];

export function costOf({ 'Query Text': text, Plan: plan }) {
  const scans = [...nodesOf(plan)].filter((node) => node['Relation Name'] && node['Node Type'].endsWith('Scan'));
  return {
    text: text.replace(/\s+/g, ' ').trim(),
    blocks: plan['Shared Hit Blocks'] + plan['Shared Read Blocks'],
    rows: Math.round(scans.reduce((sum, node) => sum + rowsOf(node), 0)),
    scanned: scans
      .filter((node) => node['Node Type'] === 'Seq Scan' && rowsOf(node) >= SCANNED_ROWS)
      .map((node) => node['Relation Name']),
    plan,
  };
}

/** A step's verdict is `bounded`, `accepted` or `failed`, or `broken` if Lintel did not answer as it should. */
export function judge({ kind, name, tenant, costs, error }) {
  const accepted = ACCEPTED.find((one) => one.step.test(name) && (one.tenant ?? tenant) === tenant);
  const over = costs.filter(({ blocks, scanned }) => blocks > BOUNDS[kind] || scanned.length > 0);
  const faults = over.filter(({ blocks }) => !accepted || blocks > accepted.blocks);
  const verdict = error ? 'broken' : faults.length > 0 ? 'failed' : over.length > 0 ? 'accepted' : 'bounded';
  const byCost = (list) => list.toSorted((one, other) => other.blocks - one.blocks);
  const { blocks = 0, rows = 0, text } = byCost(costs)[0] ?? {};
  const distinct = [...Map.groupBy(byCost(faults), (cost) => cost.text).values()].map(([worst]) => worst);
  return { kind, name, tenant, statements: costs.length, blocks, rows, text, verdict, error, faults: distinct };
}
