import { randomUUID } from 'node:crypto';
import { type Expression, expressionBuilder, type RawBuilder, type Selectable, type SqlBool, sql } from 'kysely';
import type { Tables } from '../../platform/database/index.ts';
import { asBytea, SharedStatement } from '../../platform/database/shared-statement.ts';
import { isUuid } from '../fields.ts';
import { type Page, paginate, userNamesOf } from '../paging.ts';
import type { Scope } from '../scope.ts';
import type { User } from '../users/schema.ts';
import { userColumn, userOf } from '../users/store.ts';
import type { MetaInfo, Session, SessionQuery } from './schema.ts';

export interface SignedIn {
  session: Session;
  user: User;
}

/** How a person signed in, and the secret that will stand for it. */
export interface Authentication {
  secret: string;
  amr: string[];
  persistent: boolean;
  at: Date;
  metaInfo?: MetaInfo;
  /** The session that it was handed over from. */
  parentId?: string;
}

/** Empty, it means all of the tenant's. */
export interface SessionFilter {
  id?: string;
  user_id?: string;
  /** The one session to leave out. */
  except?: string;
}

/** A session that a client had signed in with. */
export interface Participation {
  sessionId: string;
  userId: string;
  clientId: string;
}

function live({ tenant, clock }: Scope, { id, user_id, except }: SessionFilter = {}): Expression<SqlBool> {
  const eb = expressionBuilder<Tables, 'sessions'>();
  const matches = eb
    .and({ 'sessions.tenant_id': tenant.id, 'sessions.id': id, 'sessions.user_id': user_id })
    .and('sessions.ended_at', 'is', null)
    .and('sessions.expires_at', '>', clock());
  return except ? matches.and('sessions.id', '!=', except) : matches;
}

type Operand<T> = T | Expression<unknown>;

/** Whichever of the absolute and the idle timeout comes first. `least` passes over a null. */
export function sessionExpiry(
  authenticatedAt: Operand<Date>,
  ttl: Operand<number>,
  usedAt: Operand<Date>,
  idle: Operand<number | null>,
): RawBuilder<Date> {
  return sql`least(
    ${authenticatedAt}::timestamptz + ${ttl}::bigint * interval '1 second',
    ${usedAt}::timestamptz + ${idle}::bigint * interval '1 second')`;
}

function expiry({ tenant }: Scope, authenticatedAt: Operand<Date>, usedAt: Operand<Date>): RawBuilder<Date> {
  return sessionExpiry(authenticatedAt, tenant.session_ttl_seconds, usedAt, tenant.session_idle_seconds);
}

function usedNow(scope: Scope): { last_used_at: Date; expires_at: RawBuilder<Date> } {
  const now = scope.clock();
  return { last_used_at: now, expires_at: expiry(scope, sql.ref('authenticated_at'), now) };
}

function hashOf({ tenant }: Scope, secret: string): Buffer {
  return tenant.vault.hash('session', secret);
}

function columnsOf(
  scope: Scope,
  { secret, amr, persistent, at, parentId }: Authentication,
): Omit<Session, 'id' | 'user_id' | 'client_ids' | 'meta_info' | 'created_at' | 'expires_at'> & {
  expires_at: RawBuilder<Date>;
  secret_hash: Buffer;
  parent_id: string | undefined;
} {
  return {
    secret_hash: hashOf(scope, secret),
    amr,
    persistent,
    parent_id: parentId,
    address: scope.caller.address ?? null,
    user_agent: scope.caller.userAgent?.slice(0, 300) ?? null,
    authenticated_at: at,
    last_used_at: scope.clock(),
    expires_at: expiry(scope, at, scope.clock()),
  };
}

type Reading = SharedStatement<
  { tenant: string; key: string },
  Selectable<Tables['sessions']> & Parameters<typeof userOf>[0]
>;

function readingBy(column: string, type: string): Reading {
  return new SharedStatement(
    { tenant: 'uuid', key: type },
    sql`select call, sessions.*,
        (select ${userColumn} from users where tenant_id = sessions.tenant_id and id = sessions.user_id) as user
      from calls join sessions on tenant_id = calls.tenant and ${sql.ref(column)} = calls.key`,
  );
}

const [byId, bySecret] = [readingBy('id', 'uuid'), readingBy('secret_hash', 'bytea')];

async function selectWithUser(
  { db, tenant, clock }: Scope,
  reading: Reading,
  key: string,
): Promise<(SignedIn & { isLive: boolean }) | undefined> {
  const row = await reading.run(db, { tenant: tenant.id, key });
  return row && { session: row, user: userOf(row), isLive: !row.ended_at && row.expires_at > clock() };
}

export async function findSignedIn(scope: Scope, secret: string): Promise<SignedIn | undefined> {
  const signedIn = await selectWithUser(scope, bySecret, asBytea(hashOf(scope, secret)));
  return signedIn?.isLive ? signedIn : undefined;
}

/** Also finds one that is over and not yet swept, so that the gate can say what is wrong with its user. */
export function inspectSession(scope: Scope, id: string): ReturnType<typeof selectWithUser> {
  return selectWithUser(scope, byId, id);
}

/** The session, and all that were handed over from it, at any remove. */
export async function selectLineage({ db, tenant }: Scope, { id, user_id }: Session): Promise<string[]> {
  const { rows } = await sql<{ id: string }>`
    with recursive lineage (id) as (
      select ${id}::uuid
      union select sessions.id from sessions join lineage on parent_id = lineage.id
        where tenant_id = ${tenant.id} and user_id = ${user_id})
    select id from lineage
  `.execute(db);
  return rows.map((row) => row.id);
}

/** Records a second factor given outside a browser, and leaves any browser's cookie as it is. */
export async function raiseSession(scope: Scope, id: string, amr: string[]): Promise<void> {
  await scope.db.updateTable('sessions').set({ amr }).where(live(scope, { id })).execute();
}

export async function findSession(scope: Scope, id: string): Promise<Session | undefined> {
  if (!isUuid(id)) return undefined;
  return scope.db.selectFrom('sessions').selectAll().where(live(scope, { id })).executeTakeFirst();
}

export function selectSessions(scope: Scope, { user_id, ...page }: SessionQuery): Promise<Page<Session>> {
  const rows = scope.db.selectFrom('sessions').selectAll().where(live(scope, { user_id }));
  return paginate(
    rows,
    { by: 'id', accepts: isUuid, searches: [sql`address`, userNamesOf(scope.caller, 'sessions')] },
    page,
    (row) => row,
  );
}

export async function hasSignedOutSince({ db, tenant }: Scope, user_id: string, time: Date): Promise<boolean> {
  const row = await db
    .selectFrom('sessions')
    .select('id')
    .where((eb) => eb.and({ tenant_id: tenant.id, user_id }))
    .where('ended_at', '>', time)
    .executeTakeFirst();
  return row !== undefined;
}

/** Whether any session has this secret, an ended one included. */
export async function isSecretUsed(scope: Scope, secret: string): Promise<boolean> {
  const row = await scope.db
    .selectFrom('sessions')
    .select('id')
    .where((eb) => eb.and({ tenant_id: scope.tenant.id, secret_hash: hashOf(scope, secret) }))
    .executeTakeFirst();
  return row !== undefined;
}

export function insertSession(scope: Scope, user_id: string, authentication: Authentication): Promise<Session> {
  const own = {
    tenant_id: scope.tenant.id,
    id: randomUUID(),
    user_id,
    meta_info: authentication.metaInfo,
    created_at: scope.clock(),
  };
  return scope.db
    .insertInto('sessions')
    .values({ ...own, ...columnsOf(scope, authentication) })
    .returningAll()
    .executeTakeFirstOrThrow();
}

export function renewSession(
  scope: Scope,
  filter: { id: string; user_id: string },
  authentication: Authentication,
): Promise<Session | undefined> {
  return scope.db
    .updateTable('sessions')
    .set(columnsOf(scope, authentication))
    .where(live(scope, filter))
    .returningAll()
    .executeTakeFirst();
}

/** Puts off the idle timeout of a live session. */
export async function touchSession(scope: Scope, id: string): Promise<void> {
  await scope.db.updateTable('sessions').set(usedNow(scope)).where(live(scope, { id })).execute();
}

/** Holds the live sessions to timeouts that have just changed. */
export async function applyTimeouts(scope: Scope): Promise<void> {
  const expires_at = expiry(scope, sql.ref('authenticated_at'), sql.ref('last_used_at'));
  await scope.db.updateTable('sessions').set({ expires_at }).where(live(scope)).execute();
}

/** Those of the user's other sessions that are beyond the `kept` most recently used. */
export async function selectSurplus(scope: Scope, { id, user_id }: Session, kept: number): Promise<string[]> {
  const others = scope.db
    .selectFrom('sessions')
    .select('id')
    .where(live(scope, { user_id, except: id }));
  return (await others.orderBy('last_used_at', 'desc').offset(kept).execute()).map((row) => row.id);
}

/** Answers with how many were live, and with their clients that want to be told. */
export async function markEnded(
  scope: Scope,
  filter: SessionFilter,
): Promise<{ count: number; toTell: Participation[] }> {
  const now = scope.clock();
  const ended = await scope.db
    .updateTable('sessions')
    .set({ ended_at: now, expires_at: now })
    .where(live(scope, filter))
    .returning([
      'id',
      'user_id',
      sql<string[]>`array(select id from clients where tenant_id = sessions.tenant_id and id = any(client_ids)
        and settings ? 'backchannel_logout_uri')`.as('listeners'),
    ])
    .execute();
  const toTell = ended.flatMap(({ id, user_id, listeners }) =>
    listeners.map((clientId) => ({ sessionId: id, userId: user_id, clientId })),
  );
  return { count: ended.length, toTell };
}

export async function leaveSessions(scope: Scope, clientId: string): Promise<Participation[]> {
  const rows = await scope.db
    .updateTable('sessions')
    .set({ client_ids: sql`array_remove(client_ids, ${clientId})` })
    .where(live(scope))
    .where(sql<boolean>`${clientId} = any(client_ids)`)
    .returning(['id', 'user_id'])
    .execute();
  return rows.map(({ id, user_id }) => ({ sessionId: id, userId: user_id, clientId }));
}
