import { randomBytes, randomUUID } from 'node:crypto';
import { addSeconds, MINUTE, secondsBetween } from '../../platform/clock.ts';
import { found, invalid, mistyped } from '../../platform/errors.ts';
import { transact } from '../../platform/index.ts';
import { findApi, withImplied } from '../apis/index.ts';
import { type AuditFacts, audit } from '../audit/index.ts';
import { type Client, findClient, isPublic } from '../clients/index.ts';
import { notify } from '../messages/index.ts';
import { type Standing, standingIn } from '../organizations/index.ts';
import { type Rights, requireOutranking, rightsOf } from '../roles/index.ts';
import type { Scope } from '../scope.ts';
import { findUser, type User } from '../users/index.ts';
import type { ApiKey, NewApiKey } from './schema.ts';
import { insertApiKey, removeApiKeys, saveApiKey, selectApiKey, selectApiKeys } from './store.ts';

export * from './schema.ts';
export { selectApiKeys as listApiKeys };

const MAX_KEYS_OF_AN_OWNER = 50;

/** The prefix lets secret scanners find a key, and the slug tells an API which issuer to ask. */
const FORMAT = /^lintel_([a-z0-9-]{1,63})_[0-9a-f]{64}$/;

/** The slug of the tenant, if this is an API key at all. */
export function tenantOfApiKey(token: string): string | undefined {
  return FORMAT.exec(token)?.[1];
}

type Ownership = Partial<Pick<ApiKey, 'user_id' | 'client_id' | 'organization'>> & Pick<ApiKey, 'api'>;

export interface Owner extends Rights {
  user?: User;
  client?: Client;
  organization?: Standing;
}

function holderOf({ user_id, client_id }: Ownership): { user_id: string } | { client_id: string } {
  return user_id ? { user_id } : { client_id: String(client_id) };
}

async function ownerOf(scope: Scope, key: Ownership): Promise<Owner | undefined> {
  const api = await findApi(scope, key.api);
  const user = key.user_id ? await findUser(scope, key.user_id) : undefined;
  const client = key.client_id ? await findClient(scope, key.client_id) : undefined;
  const holder = user ?? client;
  if (!api || !holder) return undefined;
  const organization = key.organization ? await standingIn(scope, holderOf(key), key.organization) : undefined;
  return { user, client, organization, ...(await rightsOf(scope, holder, api, organization)) };
}

function factsOf({ id, user_id, client_id, api }: ApiKey): AuditFacts {
  return { userId: user_id ?? undefined, clientId: client_id ?? undefined, details: { id, api } };
}

async function checkOwner(scope: Scope, given: NewApiKey): Promise<Owner> {
  if (!given.user_id === !given.client_id) throw invalid('Send exactly one of user_id and client_id.');
  if (!(await findApi(scope, given.api))) throw invalid(`api: the tenant has no API ${given.api}.`);
  await requireOutranking(scope, holderOf(given));
  const owner = await ownerOf(scope, given);
  if (!owner)
    throw invalid(
      given.user_id ? 'user_id: the tenant has no such user.' : 'client_id: the tenant has no such client.',
    );
  if (owner.client && isPublic(owner.client)) throw invalid('client_id: a public client acts only for its users.');
  if (owner.organization && owner.organization.status !== 'active')
    throw invalid('organization: the owner is not in it.');
  for (const field of ['permissions', 'roles'] as const) {
    const lacking = given[field]?.find((name) => !owner[field].includes(name));
    if (lacking) throw invalid(`${field}: the owner does not hold ${lacking}.`);
  }
  return owner;
}

export function createApiKey(outer: Scope, given: NewApiKey): Promise<ApiKey> {
  const { name, api, roles, user_id = null, client_id = null, organization = null } = given;
  return transact(outer, async (scope) => {
    const owner = await checkOwner(scope, given);
    if ((await selectApiKeys(scope, { ...holderOf(given), limit: MAX_KEYS_OF_AN_OWNER - 1 })).next_cursor)
      throw mistyped('keys.too_many', { max: MAX_KEYS_OF_AN_OWNER });
    const key = `lintel_${scope.tenant.slug}_${randomBytes(32).toString('hex')}`;
    const created_at = scope.clock();
    const made = {
      id: randomUUID(),
      key,
      ending: key.slice(-4),
      name,
      user_id,
      client_id,
      api,
      roles,
      organization,
      created_at,
      permissions: given.permissions ?? owner.permissions,
      expires_at: addSeconds(created_at, given.ttl_seconds),
      last_used_at: null,
    };
    await insertApiKey(scope, made);
    await audit(scope, 'api_key.created', factsOf(made));
    if (owner.user) await notify(scope, owner.user, 'api_key_created');
    return made;
  });
}

export async function getApiKey(scope: Scope, id: string): Promise<ApiKey> {
  return found(await selectApiKey(scope, { id }), 'API key');
}

export function renameApiKey(outer: Scope, id: string, { name }: { name?: string }): Promise<ApiKey> {
  return transact(outer, async (scope) => {
    const key = await getApiKey(scope, id);
    await requireOutranking(scope, holderOf(key));
    if (!name) return key;
    await saveApiKey(scope, id, { name });
    await audit(scope, 'api_key.updated', factsOf(key));
    return { ...key, name };
  });
}

/** With `userId`, only one of that user's. */
export function deleteApiKey(outer: Scope, id: string, userId?: string): Promise<void> {
  return transact(outer, async (scope) => {
    const key = await getApiKey(scope, id);
    found(userId === undefined || key.user_id === userId ? key : undefined, 'API key');
    await requireOutranking(scope, holderOf(key));
    await removeApiKeys(scope, { id });
    await audit(scope, 'api_key.deleted', factsOf(key));
  });
}

export type PresentedKey = Owner & { key: ApiKey };

/** What a key stands for now, or why it stands for nothing. Whether its owner may come in is for the gate. */
export async function readApiKey(scope: Scope, token: string): Promise<PresentedKey | string> {
  const key = await selectApiKey(scope, { key: token });
  if (!key) return 'the API key is unknown, or was deleted';
  if (key.expires_at <= scope.clock()) return `the API key expired at ${key.expires_at.toISOString()}`;
  const [owner, api] = [await ownerOf(scope, key), await findApi(scope, key.api)];
  if (!owner || !api) return "the API key's owner or API is gone";
  const permissions = withImplied(api, key.permissions).filter((name) => owner.permissions.includes(name));
  return { ...owner, key, permissions, roles: key.roles.filter((name) => owner.roles.includes(name)) };
}

/** At most one write a minute for each key. */
export async function noteApiKeyUse(scope: Scope, { id, last_used_at }: ApiKey): Promise<void> {
  const now = scope.clock();
  if (!last_used_at || secondsBetween(last_used_at, now) >= MINUTE) await saveApiKey(scope, id, { last_used_at: now });
}
