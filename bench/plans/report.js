import Table from 'cli-table3';

const count = (number) => number.toLocaleString('en');

function tableOf(head, rows) {
  const table = new Table({ head, style: { head: [], border: [], compact: true } });
  table.push(...rows);
  return String(table);
}

/** The tables of 10,000 rows or more, with what a row takes on disk. */
export function sizesOf({ sql }) {
  return sql(`select relname as name, reltuples::float8 as rows,
      round(pg_table_size(oid) / reltuples)::int as row_bytes, round(pg_indexes_size(oid) / reltuples)::int as index_bytes
    from pg_class where relkind = 'r' and reltuples >= 10000 order by pg_total_relation_size(oid) desc`);
}

export function textOf({ sizes, steps }) {
  const cells = (step) => (step ? [count(step.blocks), count(step.rows)] : ['', '']);
  const lines = [...Map.groupBy(steps, ({ name }) => name)].map(([name, [first, second]]) => {
    const verdict = ['broken', 'failed', 'accepted'].find((one) => [first.verdict, second?.verdict].includes(one));
    return [name, ...cells(first), ...cells(second), verdict ?? ''];
  });
  const faults = steps.flatMap(({ name, tenant, faults }) =>
    faults.map(({ blocks, scanned, text }) => {
      const scans = scanned.map((table) => `, all of ${table}`).join('');
      return `${name}${tenant ? `, in ${tenant}` : ''}: ${count(blocks)} blocks${scans}\n  ${text.slice(0, 400)}`;
    }),
  );
  const tally = Object.entries(Object.groupBy(steps, ({ verdict }) => verdict));
  return [
    tableOf(
      ['Table', 'Rows', 'Bytes a row', 'In its indexes'],
      sizes.map(({ name, rows, row_bytes, index_bytes }) => [name, count(rows), row_bytes, index_bytes]),
    ),
    tableOf(["Each step's costliest statement", 'Blocks', 'Rows', 'Small tenant: blocks', 'Rows', ''], lines),
    ...faults,
    `${steps.length} steps: ${tally.map(([verdict, all]) => `${all.length} ${verdict}`).join(', ')}.`,
  ].join('\n\n');
}
