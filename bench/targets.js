import { median } from './figures.js';

const OF_BARE = { 'client-credentials': 0.85, refresh: 0.7, sso: 0.5 };
const TOKEN_WORKS = Object.keys(OF_BARE);

/** Judges every target. One that lacks a figure is "not measured". */
export function judge({ results, servers, failures }) {
  const of = (server, work, figure) => results.find((row) => row.server === server && row.work === work)?.[figure];
  /** Round by round, so that a machine whose speed changes during the run weighs on both sides alike. */
  function ratio(figure, one, other) {
    const [above, below] = [one, other].map(([server, work]) => of(server, work, 'rounds'));
    return above && below && median(above.map((round, index) => round[figure] / below[index][figure]));
  }
  const rateOver = (server, other, work) => ratio('per_second', [server, work], [other, work]);
  const about = (name, figure) => servers.find(({ server }) => server === name)?.[figure];
  /** The most memory that a server took in the token works, which all of those compared do. */
  const peak = (server) => highest(TOKEN_WORKS.map((work) => of(server, work, 'peak_mb')));

  function againstPeers(work) {
    const peers = ['keycloak', 'hydra'].filter((peer) => of(peer, work, 'per_cpu_second'));
    const leads = peers.map((peer) => ratio('per_cpu_second', ['lintel', work], [peer, work]));
    // The one that failed might have been the better.
    const isUnknown = failures.some((one) => ['keycloak', 'hydra'].includes(one.server) && one.works.includes(work));
    const value = isUnknown ? undefined : Math.min(...leads);
    return atLeast(`${work}: per CPU-second, over the better peer (${peers.join(', ') || 'none'})`, value, 2);
  }

  return [
    ...TOKEN_WORKS.map((work) =>
      atLeast(`${work}: rate over the bare library's`, rateOver('lintel', 'bare', work), OF_BARE[work]),
    ),
    // Background jobs and the check of cached tenants run whatever the load, so the count is never quite 0.
    atMost('client-credentials: SQL per operation', of('lintel', 'client-credentials', 'sql_per_operation'), 0.01),
    ...['password', 'password-direct'].map((work) =>
      atLeast(`${work}: rate over raw Argon2's`, rateOver('lintel', 'argon2', work), 0.8),
    ),
    atMost(
      'flood: p99 of the token endpoint over its usual',
      ratio('p99_ms', ['lintel', 'token-in-flood'], ['lintel', 'token-usual']),
      3,
    ),
    ...TOKEN_WORKS.map(againstPeers),
    atMost("idle memory over Keycloak's", about('lintel', 'idle_mb') / about('keycloak', 'idle_mb'), 0.25),
    atMost("memory under load over Keycloak's", peak('lintel') / peak('keycloak'), 0.25),
    atMost("time to ready over Keycloak's", about('lintel', 'ready_s') / about('keycloak', 'ready_s'), 0.25),
    ...TOKEN_WORKS.map((work) =>
      atLeast(`large, ${work}: rate over the small install's`, rateOver('large', 'lintel', work), 0.9),
    ),
    atMost(
      "large: time to ready over the small install's",
      about('large', 'ready_s') / about('lintel', 'ready_s'),
      1.1,
    ),
    atMost('large: MB under load', peak('large'), 400),
  ];
}

function highest(values) {
  const known = values.filter(Number.isFinite);
  return known.length > 0 ? Math.max(...known) : undefined;
}

function verdictOf(target, value, isMet, bound) {
  if (!Number.isFinite(value)) return { target, value: null, ...bound, verdict: 'not measured' };
  return { target, value, ...bound, verdict: isMet ? 'met' : 'missed' };
}

const atLeast = (target, value, at_least) => verdictOf(target, value, value >= at_least, { at_least });
const atMost = (target, value, at_most) => verdictOf(target, value, value <= at_most, { at_most });
