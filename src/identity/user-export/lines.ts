import { ADMIN_API, adminApi, withImplied } from '../apis/index.ts';
import { openFactorSecret } from '../credentials/factor-store.ts';
import { base32, totpDeviceOf } from '../credentials/totp-device.ts';
import { withoutNulls } from '../fields.ts';
import type { Role } from '../roles/schema.ts';
import { selectRoles } from '../roles/store.ts';
import type { Scope } from '../scope.ts';
import { type ExportLine, FORMAT, type UserLine, VERSION } from './format.ts';
import { readGroups, readUsers, selectLinkedUpstreams, type UserRow } from './store.ts';

/** Far above what a tenant may have: a role that was missed could not be judged. */
const EVERY_ROLE = 1_000_000;

/** Whoever has a user's hash and TOTP key may come to act as them, and must not gain a permission by that. */
function outranks({ caller: { rights } }: Scope, { permissions }: Role): boolean {
  return withImplied(adminApi, permissions[ADMIN_API] ?? []).some(
    (name) => rights && !rights.permissions.includes(name),
  );
}

function devicesOf(scope: Scope, { id: userId, factors }: UserRow): UserLine['totp'] {
  return factors.flatMap(({ id, name, sealed }) => {
    if (!sealed) return [];
    const { key, ...device } = totpDeviceOf(openFactorSecret(scope, userId, id, Buffer.from(sealed, 'base64')));
    return { key: base32.encode(key, { padding: false }), ...device, ...withoutNulls({ name }) };
  });
}

function lineOf(scope: Scope, row: UserRow, isWithheld: boolean): UserLine {
  const { id, profile, password_hash, links, roles, groups } = row;
  const types = row.factors.map(({ type }) => type);
  const omitted = {
    credentials: isWithheld && (password_hash !== null || types.includes('totp')),
    passkeys: types.includes('passkey'),
    recovery_codes: row.has_recovery_codes,
    organizations: row.is_member,
  };
  return {
    type: 'user',
    id,
    profile,
    created_at: row.created_at.toISOString(),
    password_hash: isWithheld ? undefined : (password_hash ?? undefined),
    password_by_mail: row.password_by_mail || undefined,
    totp: isWithheld ? [] : devicesOf(scope, row),
    codes: types.filter((type) => type === 'email' || type === 'sms'),
    links,
    roles,
    groups,
    omitted: Object.entries(omitted).flatMap(([name, isOmitted]) => (isOmitted ? name : [])),
  };
}

function textOf(lines: ExportLine[]): string {
  return lines.map((line) => `${JSON.stringify(line)}\n`).join('');
}

/** The file, a batch at a time. `scope` is one snapshot, so ranks are judged as of the same moment as the hashes. */
export async function* linesOf(scope: Scope): AsyncGenerator<string> {
  const { items: roles } = await selectRoles(scope, { limit: EVERY_ROLE });
  const higherRoles = new Set(roles.filter((role) => outranks(scope, role)).map(({ name }) => name));
  const higherGroups = new Set<string>();
  const isHigher = (holder: { roles: string[]; groups?: string[] }): boolean =>
    holder.roles.some((name) => higherRoles.has(name)) ||
    Boolean(holder.groups?.some((name) => higherGroups.has(name)));

  const head = { format: FORMAT, version: VERSION, tenant: scope.tenant.slug, exported_at: scope.clock() };
  yield `${JSON.stringify(head)}\n`;
  const ownRoles = roles.filter(({ built_in }) => !built_in);
  yield textOf(ownRoles.map(({ name, description }) => ({ type: 'role', name, ...withoutNulls({ description }) })));
  for await (const groups of readGroups(scope)) {
    for (const { name } of groups.filter(isHigher)) higherGroups.add(name);
    yield textOf(groups.map((group) => ({ type: 'group', ...group })));
  }
  yield textOf((await selectLinkedUpstreams(scope)).map((upstream) => ({ type: 'upstream', ...upstream })));
  const totals = { count: 0, withheld: 0 };
  for await (const rows of readUsers(scope)) {
    const lines = rows.map((row) => lineOf(scope, row, isHigher(row)));
    totals.count += lines.length;
    totals.withheld += lines.filter(({ omitted }) => omitted.includes('credentials')).length;
    yield textOf(lines);
  }
  yield textOf([{ type: 'end', ...totals }]);
}
