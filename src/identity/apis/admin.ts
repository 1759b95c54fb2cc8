import { type Api, apiDefaults } from './schema.ts';

/** The audience of the admin API, which every tenant has. It stays the same when LINTEL_URL changes. */
export const ADMIN_API = 'urn:lintel:admin';

const ADMIN_PERMISSIONS = [
  'all',
  'read',
  'tenant:read',
  'tenant:write',
  'clients:read',
  'clients:write',
  'users:read',
  'users:write',
  'users:export',
  'access:read',
  'access:write',
  'api-keys:read',
  'api-keys:write',
  'upstreams:read',
  'keys:read',
  'keys:write',
  'webhooks:read',
  'webhooks:write',
  'audit:read',
  'metrics:read',
] as const;
export type AdminPermission = (typeof ADMIN_PERMISSIONS)[number];

export const adminApi: Api = {
  ...apiDefaults,
  id: 'lintel:admin',
  identifier: ADMIN_API,
  name: 'Lintel admin API',
  permissions: [...ADMIN_PERMISSIONS],
  created_at: new Date(0),
  updated_at: new Date(0),
};

/**
 * Those of `names` that the API still has, in its own order. In the admin API, `all` and `read` bring others with them,
 * including those of later releases.
 */
export function withImplied({ identifier, permissions }: Api, names: readonly string[]): string[] {
  const implies = (name: string): boolean =>
    identifier === ADMIN_API && (names.includes('all') || (names.includes('read') && name.endsWith(':read')));
  return permissions.filter((name) => names.includes(name) || implies(name));
}
