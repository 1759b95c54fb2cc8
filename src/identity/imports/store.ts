// From the staging tables into the tenant, and into the report.
import { sql } from 'kysely';
import type { Scope } from '../scope.ts';
import { TAKES_LATE_PASSWORD } from './checks.ts';
import type { Finding, Report, Tally } from './schema.ts';

const ROWS_AT_ONCE = 25_000;
const FINDINGS_AT_ONCE = 1000;
/** From here on, the planner's figures for the tenant are too far off to wait for autovacuum. */
const MANY_USERS = 1000;

/** For this transaction alone. An import may rightly outlast the limits that suit requests. */
export async function prepareTransaction({ db }: Scope): Promise<void> {
  await sql`set local work_mem = '64MB'; set local jit = off; set local statement_timeout = 0; set local lock_timeout = 0`.execute(
    db,
  );
}

const late = (tenant: string) => sql`users.tenant_id = ${tenant} and users.id = given.id and fate = 'existing'
  and ${TAKES_LATE_PASSWORD}`;

export async function countUsers({ db, tenant }: Scope): Promise<{ users: Tally; credentials: Report['credentials'] }> {
  const ofNew = sql`where seq in (select seq from import_users where fate is null)`;
  const { rows } = await sql<Tally & Report['credentials']>`
    select count(*) filter (where fate is null)::int as new,
      count(*) filter (where fate = 'existing')::int as existing,
      count(*) filter (where fate = 'bad')::int as bad,
      count(*) filter (where fate is null and num_nonnulls(password_hash, plain_seq) > 0)::int as passwords,
      (select count(*)::int from import_factors ${ofNew}) as factors,
      (select count(distinct (upstream_id, subject))::int from import_links ${ofNew}) as links,
      (select count(*)::int from import_users given, users where ${late(tenant.id)}) as late_passwords
    from import_users`.execute(db);
  const { passwords, factors, links, late_passwords, ...users } = rows[0] as Tally & Report['credentials'];
  return { users, credentials: { passwords, factors, links, late_passwords } };
}

const FINDINGS = sql`select file, line as row, subject, severity, reason, message from import_findings
  order by severity, seq, line, reason, message`;

export async function selectFindings({ db }: Scope, limit: number): Promise<Pick<Report, 'reasons' | 'findings'>> {
  const reasons = await sql<Report['reasons'][number]>`
    select severity, reason, count(*)::int from import_findings group by 1, 2 order by 1, 3 desc, 2`.execute(db);
  return { reasons: reasons.rows, findings: (await sql<Finding>`${FINDINGS} limit ${limit}`.execute(db)).rows };
}

export async function* readFindings({ db }: Scope): AsyncGenerator<Finding[]> {
  await sql`declare findings no scroll cursor for ${FINDINGS}`.execute(db);
  for (;;) {
    const { rows } = await sql<Finding>`fetch ${sql.lit(FINDINGS_AT_ONCE)} from findings`.execute(db);
    if (rows.length === 0) break;
    yield rows;
  }
  await sql`close findings`.execute(db);
}

/** The plain passwords that are to be stored, by the `seq` of the record that gave each. */
export async function selectPlainSeqs({ db }: Scope): Promise<number[]> {
  const { rows } = await sql<{ plain_seq: number }>`
    select plain_seq from import_users where fate is null and plain_seq is not null and password_hash is null`.execute(
    db,
  );
  return rows.map(({ plain_seq }) => plain_seq);
}

export async function savePlainHashes({ db }: Scope, hashes: Map<number, string>): Promise<void> {
  await sql`update import_users set password_hash = hashed.hash
    from unnest(${[...hashes.keys()]}::integer[], ${[...hashes.values()]}::text[]) as hashed (seq, hash)
    where plain_seq = hashed.seq and password_hash is null`.execute(db);
}

/** In parts, so that there is progress to show and a moment to stop at. */
export async function insertUsers(scope: Scope, rows: number, onStep: (done: number) => void): Promise<void> {
  const { db, tenant, clock } = scope;
  if (rows > ROWS_AT_ONCE) await sql`create index on import_users (seq)`.execute(db);
  for (let from = 0; from < rows; from += ROWS_AT_ONCE) {
    onStep(from / rows);
    await sql`insert into users (tenant_id, id, email_key, username_key, phone_key, password_hash, profile,
        email_claimed, password_by_mail, created_at, updated_at)
      select ${tenant.id}::uuid, id, email_key, username_key, phone_key, password_hash, profile::jsonb,
        email_claimed, password_by_mail, created_at, ${clock()}::timestamptz
      from import_users where fate is null and seq > ${from} and seq <= ${from + ROWS_AT_ONCE}`.execute(db);
  }
}

/** Before the rows that refer to the users: each of those is checked by a plan that these figures shape. */
export async function analyzeUsers({ db }: Scope, created: number): Promise<void> {
  if (created >= MANY_USERS) await sql`analyze users (tenant_id, id, email_key, username_key, phone_key)`.execute(db);
}

export async function insertBelongings({ db, tenant, clock }: Scope, created: number): Promise<void> {
  const [tenantId, now] = [sql`${tenant.id}::uuid`, sql`${clock()}::timestamptz`];
  const ofNew = sql`join import_users given using (seq) where fate is null`;
  const held = (kind: string) =>
    sql`select distinct ${tenantId}, name, given.id, ${now} from import_holdings ${ofNew} and kind = ${kind}`;
  const inserts = {
    // Whether the upstream vouches for the email is learnt at the next sign-in through it.
    identities: sql`(tenant_id, upstream_id, subject, id, user_id, email, vouched, created_at)
      select distinct on (upstream_id, link.subject)
        ${tenantId}, upstream_id, link.subject, gen_random_uuid(), given.id, email, false, ${now}
      from import_links link ${ofNew}`,
    factors: sql`(tenant_id, user_id, id, type, name, sealed_secret, created_at)
      select ${tenantId}, given.id, factor.id, type, name, sealed_secret, ${now} from import_factors factor ${ofNew}`,
    role_assignments: sql`(tenant_id, role, user_id, created_at) ${held('role')}`,
    group_members: sql`(tenant_id, group_name, user_id, created_at) ${held('group')}`,
  };
  for (const [table, rows] of Object.entries(inserts)) {
    const { numAffectedRows } = await sql`insert into ${sql.table(table)} ${rows}`.execute(db);
    if (numAffectedRows && created >= MANY_USERS) await sql`analyze ${sql.table(table)}`.execute(db);
  }
}

/** Answers with how many were stored: a user may have set a password since the rows were counted. */
export async function saveLatePasswords({ db, tenant, clock }: Scope): Promise<number> {
  const { numAffectedRows } = await sql`update users set password_hash = given.password_hash, updated_at = ${clock()}
    from import_users given where ${late(tenant.id)}`.execute(db);
  return Number(numAffectedRows);
}
