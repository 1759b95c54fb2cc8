import { type Selectable, sql } from 'kysely';
import { addSeconds } from '../../platform/clock.ts';
import type { Tables } from '../../platform/database/index.ts';
import { asBytea, SharedStatement } from '../../platform/database/shared-statement.ts';
import type { Scope } from '../scope.ts';
import { sessionExpiry } from '../sessions/store.ts';
import type { User } from '../users/schema.ts';
import { userColumn, userOf } from '../users/store.ts';

/** What a person let a client have in one authorization, and how they had signed in. */
export interface Terms {
  scopes: string[];
  resources: string[];
  amr: string[];
  authTime: number;
  /** Asked for one by one, through the `claims` parameter. */
  claims?: Record<'id_token' | 'userinfo', string[]>;
  /** The direct API gave the session's SSO token with its tokens. */
  direct?: boolean;
  /** For a grant made by token exchange: the grants it descends from, any of which takes it along when it ends. */
  ancestors?: string[];
  /** The one that its tokens are for, unless a refresh names another. */
  organization?: string;
  /** Its tokens hold only the permissions that their scope names. A third party's always do. */
  limited?: boolean;
  /** For a grant made by token exchange: the permissions that the earlier tokens had, by API. */
  ceilings?: Record<string, string[]>;
  /** What the tenant's blocking hook added. */
  hookClaims?: Record<string, unknown>;
}

export interface NewGrant extends Terms {
  id: string;
  userId: string;
  clientId: string;
  sessionId: string;
}

export interface Family {
  generation: number;
  /** When that generation was issued. */
  issuedAt: Date;
  /** When the generation that was asked about got its successor, if it has one and that is still remembered. */
  succeededAt: Date | undefined;
  expiresAt: Date;
  /** What the protocol layer keeps with the family's tokens. */
  claims: object;
}

export interface Grant extends NewGrant {
  user: User;
  /** Why its tokens no longer work, if they do not. */
  endedBecause: string | undefined;
  family: Family | undefined;
}

export const SESSION_OVER = 'its session is over';

/** How many rotations a family remembers the time of, newest first. A token further back is past its grace. */
const REMEMBERED_GENERATIONS = 20;

/** Stands for the tenant's own issuer among stored resources, so that a grant outlives a change of LINTEL_URL. */
const ISSUER = 'issuer';

type GrantRow = Selectable<Tables['grants']>;
type NewRow = Pick<
  GrantRow,
  'tenant_id' | 'id' | 'user_id' | 'client_id' | 'session_id' | 'offline' | 'created_at' | 'expires_at'
> & { terms: string };

function rowOf({ tenant, clock }: Scope, { id, userId, clientId, sessionId, ...terms }: NewGrant, ttl: number): NewRow {
  const now = clock();
  return {
    tenant_id: tenant.id,
    id,
    user_id: userId,
    client_id: clientId,
    session_id: sessionId,
    offline: terms.scopes.includes('offline_access') || terms.ancestors !== undefined,
    terms: JSON.stringify({
      ...terms,
      resources: terms.resources.map((one) => (one === tenant.issuer ? ISSUER : one)),
    }),
    created_at: now,
    expires_at: addSeconds(now, ttl),
  };
}

/** For a grant that comes from another, and needs no live session. */
export async function createDerivedGrant(scope: Scope, grant: NewGrant, ttl: number): Promise<void> {
  await scope.db
    .insertInto('grants')
    .values(rowOf(scope, grant, ttl))
    .execute();
}

// The session stays locked until the commit, so a logout either comes first or finds the grant.
const creation = new SharedStatement<NewRow & { ttl: number; idle: number | null }>(
  {
    tenant_id: 'uuid',
    id: 'uuid',
    user_id: 'text',
    client_id: 'text',
    session_id: 'uuid',
    offline: 'boolean',
    terms: 'text',
    created_at: 'timestamptz',
    expires_at: 'timestamptz',
    ttl: 'bigint',
    idle: 'bigint',
  },
  ({ lock, isFree }) => sql`, live as (
      select calls.* from calls, lateral (select from sessions where tenant_id = calls.tenant_id
        and id = calls.session_id and ended_at is null and expires_at > calls.created_at ${lock}) as locked
      where ${isFree(sql`users where tenant_id = calls.tenant_id and id = calls.user_id`)}
        and ${isFree(sql`clients where tenant_id = calls.tenant_id and id = calls.client_id`)}),
    joined as (
      update sessions set last_used_at = live.created_at,
        expires_at = ${sessionExpiry(sql`authenticated_at`, sql`ttl`, sql`live.created_at`, sql`idle`)},
        client_ids = array_append(array_remove(client_ids, client_id), client_id)
      from live where sessions.tenant_id = live.tenant_id and sessions.id = session_id
      returning live.*),
    inserted as (
      insert into grants (tenant_id, id, user_id, client_id, session_id, offline, terms, created_at, expires_at)
      select tenant_id, id, user_id, client_id, session_id, offline, terms::jsonb, created_at, expires_at from joined)
    select call from joined`,
);

/** Also notes that the client uses the session. It answers false, and makes no grant, if that has just ended. */
export async function createGrant(scope: Scope, grant: NewGrant, ttl: number): Promise<boolean> {
  const { session_ttl_seconds, session_idle_seconds } = scope.tenant;
  const input = { ...rowOf(scope, grant, ttl), ttl: session_ttl_seconds, idle: session_idle_seconds };
  return (await creation.run(scope.db, input)) !== undefined;
}

type Asked = { tenant: string; key: string; generation?: number; now: Date };
type Found = Omit<GrantRow, 'refresh_issued_at'> &
  Parameters<typeof userOf>[0] & { has_session: boolean; issued_at: Date; succeeded_at: Date | null };

/** One statement reads all that decides whether a token still works: the grant, its user and its session. */
function readingBy(column: string, type: string): SharedStatement<Asked, Found> {
  return new SharedStatement(
    { tenant: 'uuid', key: type, generation: 'integer', now: 'timestamptz' },
    sql`select call, id, user_id, client_id, session_id, terms, revoked_at, revoked_because,
        refresh_generation, refresh_expires_at, refresh_claims, refresh_issued_at[1] as issued_at,
        refresh_issued_at[refresh_generation - calls.generation] as succeeded_at,
        (select ${userColumn} from users where tenant_id = grants.tenant_id and id = grants.user_id) as user,
        offline or exists (select from sessions where tenant_id = grants.tenant_id
          and id = grants.session_id and ended_at is null and expires_at > calls.now) as has_session
      from calls join grants on tenant_id = calls.tenant and ${sql.ref(column)} = calls.key`,
  );
}

const [byId, byFamily] = [readingBy('id', 'uuid'), readingBy('refresh_hash', 'bytea')];

export async function selectGrant(
  { db, tenant, clock }: Scope,
  match: { id: string } | { refresh_hash: Buffer; generation: number },
): Promise<Grant | undefined> {
  const [reading, key, generation] =
    'id' in match ? [byId, match.id] : [byFamily, asBytea(match.refresh_hash), match.generation];
  const row = await reading.run(db, { tenant: tenant.id, key, generation, now: clock() });
  if (!row) return undefined;
  const revocation = row.revoked_at && `it was revoked at ${row.revoked_at.toISOString()}: ${row.revoked_because}`;
  const terms = row.terms as Terms;
  return {
    ...terms,
    resources: terms.resources.map((one) => (one === ISSUER ? tenant.issuer : one)),
    id: row.id,
    userId: row.user_id,
    clientId: row.client_id,
    sessionId: row.session_id,
    user: userOf(row),
    endedBecause: revocation ?? (row.has_session ? undefined : SESSION_OVER),
    family: row.refresh_expires_at
      ? {
          generation: row.refresh_generation,
          issuedAt: row.issued_at,
          succeededAt: row.succeeded_at ?? undefined,
          expiresAt: row.refresh_expires_at,
          claims: row.refresh_claims as object,
        }
      : undefined,
  };
}

export interface Issue {
  generation: number;
  ttl: number;
  /** Of the access token that is issued with it. */
  accessTtl: number;
  first?: { hash: Buffer; claims: object };
}

interface Advance {
  tenant: string;
  grant_id: string;
  generation: number;
  now: Date;
  until: Date;
  kept_until: Date;
  hash?: string;
  claims?: object;
}

// The request that won a code is answered even if a loser has revoked the grant since; its tokens are dead.
const advance = new SharedStatement<Advance>(
  {
    tenant: 'uuid',
    grant_id: 'uuid',
    generation: 'integer',
    now: 'timestamptz',
    until: 'timestamptz',
    kept_until: 'timestamptz',
    hash: 'bytea',
    claims: 'jsonb',
  },
  ({ lock }) => sql`update grants set refresh_generation = generation,
      refresh_hash = coalesce(hash, refresh_hash), refresh_claims = coalesce(claims, refresh_claims),
      refresh_issued_at = (calls.now || refresh_issued_at)[1:${sql.lit(REMEMBERED_GENERATIONS)}],
      refresh_expires_at = until, expires_at = greatest(expires_at, kept_until)
    from calls, lateral (select from grants where tenant_id = calls.tenant and id = grant_id
      and refresh_generation = generation - 1 and (revoked_at is null or hash is not null) ${lock}) as locked
    where tenant_id = calls.tenant and id = grant_id
    returning call`,
);

/** Moves a family on to `generation`, and says whether this call was the one that did. */
export async function advanceFamily(
  { db, tenant, clock }: Scope,
  grant_id: string,
  { generation, ttl, accessTtl, first }: Issue,
): Promise<boolean> {
  const now = clock();
  const times = { now, until: addSeconds(now, ttl), kept_until: addSeconds(now, Math.max(ttl, accessTtl)) };
  const family = first && { hash: asBytea(first.hash), claims: first.claims };
  return (await advance.run(db, { tenant: tenant.id, grant_id, generation, ...times, ...family })) !== undefined;
}

export interface GrantFilter {
  id?: string;
  user_id?: string;
  client_id?: string;
  session_id?: string;
  offline?: boolean;
  exceptSession?: string;
}

/** Answers with the session id of each that was still standing. */
export async function revokeGrants(
  { db, tenant, clock }: Scope,
  { exceptSession, ...filter }: GrantFilter,
  because: string,
): Promise<string[]> {
  const rows = await db
    .updateTable('grants')
    .set({ revoked_at: clock(), revoked_because: because })
    .where((eb) => eb.and({ ...filter, tenant_id: tenant.id }))
    .where('revoked_at', 'is', null)
    .$if(exceptSession !== undefined, (query) => query.where('session_id', '!=', String(exceptSession)))
    .returning('session_id')
    .execute();
  return rows.map(({ session_id }) => session_id);
}

/** Whether any client but this one still has tokens from the session. */
export async function isSessionShared(
  { db, tenant, clock }: Scope,
  grant: NewGrant,
  sessionId: string,
): Promise<boolean> {
  const row = await db
    .selectFrom('grants')
    .select('id')
    .where((eb) => eb.and({ tenant_id: tenant.id, user_id: grant.userId, session_id: sessionId }))
    .where('client_id', '!=', grant.clientId)
    .where('revoked_at', 'is', null)
    .where('expires_at', '>', clock())
    .where(sql<boolean>`not terms ? 'ancestors'`)
    .limit(1)
    .executeTakeFirst();
  return row !== undefined;
}

/** The clients that hold tokens of the user which still work, each with the scopes of those. */
export function selectHoldings(
  { db, tenant, clock }: Scope,
  user_id: string,
): Promise<{ client_id: string; scopes: string[] }[]> {
  return db
    .selectFrom('grants')
    .select(['client_id', sql<string[]>`terms->'scopes'`.as('scopes')])
    .distinct()
    .where((eb) => eb.and({ tenant_id: tenant.id, user_id }))
    .where('revoked_at', 'is', null)
    .where('expires_at', '>', clock())
    .execute();
}
