// Memory and table sizes over a soak. It describes them, and passes or fails nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { median } from '../../bench/figures.js';

const LEVEL_WITHIN = 0.05;

/** When a row of the load's goes at the earliest, with a tenant's default lifetimes. */
const KEPT_FOR = {
  guess_counts: '15 minutes, and up to 10 more until the sweep',
  artifacts: 'an hour past expiry; a familiar source 180 days',
  job_common: 'a day after the job is done',
  sessions: 'a day past expiry, which is 14 days',
  grants: 'a day past expiry, which is up to 30 days',
  webhook_deliveries: '30 days',
  audit_events: '90 days',
  overflow_refusals: '90 days, and 50,000 rows at most',
  signing_keys: 'as long as the tokens and sessions of a retired key',
  users: 'as long as its user',
  identities: 'as long as its user',
  consents: 'as long as its user',
};
const SHOWN = ['users', 'grants', 'sessions', 'artifacts', 'guess_counts', 'audit_events', 'job_common'];

const SIZES = `select relname as name, (pg_total_relation_size(relid) / 1000)::int as kb,
    (xpath('//count/text()', query_to_xml(format('select count(*) from %s', relid::regclass), false, true, '')))[1]::text::int as rows
  from pg_stat_user_tables join pg_class using (relname) where pg_class.oid = relid and relkind = 'r'`;

function table(rows) {
  const widths = rows[0].map((_cell, column) => Math.max(...rows.map((row) => String(row[column]).length)));
  const line = (row) => row.map((cell, column) => String(cell).padEnd(widths[column])).join('  ');
  return rows.map((row) => line(row).trimEnd()).join('\n');
}

function trend([, , third, fourth]) {
  if (fourth <= third * (1 + LEVEL_WITHIN)) return 'level';
  return third > 0 ? `grows, +${Math.round((fourth / third - 1) * 100)}%` : 'grows';
}

export class Growth {
  #samples = [];
  #began = performance.now();

  constructor(rig, ledger) {
    Object.assign(this, { rig, ledger });
  }

  async #sample() {
    const { postgres, replicas } = this.rig;
    const memory = replicas.map((replica) => Math.round(replica.megabytes()));
    const tables = Object.fromEntries((await postgres.sql(SIZES)).map((size) => [size.name, size]));
    const [{ waiting }] = await postgres.sql("select count(*)::int as waiting from pgboss.job where state < 'active'");
    const minute = ((performance.now() - this.#began) / 60_000).toFixed(1);
    // A process is down.
    if (memory.includes(0)) return;
    this.#samples.push({ minute, memory, tables, waiting, answers: this.ledger.answers.length });
    const total = Object.values(tables).reduce((sum, { kb }) => sum + kb, 0) / 1000;
    const rows = SHOWN.map((name) => `${name} ${tables[name].rows}`).join(', ');
    console.log(`${minute.padStart(6)}  min: processes ${memory.join(' ')} MB; tables ${total.toFixed(1)} MB; ${rows}`);
  }

  watch(everyMs) {
    const stopping = new AbortController();
    const { signal } = stopping;
    const sample = () => this.#sample().catch((error) => console.log(`        no sample: ${error.message}`));
    const watching = (async () => {
      while (!signal.aborted) {
        await sample();
        await sleep(everyMs, undefined, { signal }).catch(() => {});
      }
      await sample();
    })();
    return {
      stop() {
        stopping.abort();
        return watching;
      },
    };
  }

  summary() {
    const { length } = this.#samples;
    if (length < 4) return `${length} samples are too few to show a trend.`;
    const quarters = [0, 1, 2, 3].map((at) => this.#samples.slice((at * length) / 4, ((at + 1) * length) / 4));
    const ends = quarters.map((samples) => samples.at(-1));
    const heading = (first, ...more) => [first, ...ends.map(({ minute }) => `${minute} min`), 'Last quarter', ...more];
    const medians = (name, read) => {
      const values = quarters.map((samples) => Math.round(median(samples.map(read))));
      return [name, ...values, trend(values)];
    };
    const names = ['Process 1, MB (restarted in each round)', 'Process 2, MB', 'Process 3, MB (through PgBouncer)'];
    const levels = names.map((name, index) => medians(name, ({ memory }) => memory[index]));
    levels.push(medians('Jobs waiting', ({ waiting }) => waiting));

    const sizesOf = (name) => ends.map(({ tables }) => tables[name] ?? { rows: 0, kb: 0 });
    const changed = Object.values(ends[3].tables)
      .filter(({ name, rows, kb }) => rows !== sizesOf(name)[0].rows || kb !== sizesOf(name)[0].kb)
      .sort((one, other) => other.kb - one.kb);
    const sizes = changed.map(({ name }) => {
      const [rows, kb] = ['rows', 'kb'].map((unit) => trend(sizesOf(name).map((size) => size[unit])));
      const cells = sizesOf(name).map((size) => `${size.rows} / ${size.kb}`);
      return [name, ...cells, `${rows} / ${kb}`, KEPT_FOR[name] ?? ''];
    });
    const refreshes = this.ledger.answers.filter(({ kind, status }) => kind === 'refresh' && status === 200);

    return [
      table([heading('Median of the quarter up to'), ...levels]),
      table([heading('Rows / kB with indexes, at', 'A row is kept for'), ...sizes]),
      `"Level" is at most ${LEVEL_WITHIN * 100}% above the quarter before. Tables that did not change are left out.
The load made ${ends[3].answers} requests, among them about ${refreshes.length} refreshes, which add no row to grants.
No table whose rows are kept for longer than the run can level off in it, and in 20 minutes that is every one above
with a time beside it. Those should grow by about as much in each quarter, and no faster.`,
    ].join('\n\n');
  }
}
