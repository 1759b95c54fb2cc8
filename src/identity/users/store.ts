import { type RawBuilder, sql } from 'kysely';
import { type FactorType, fromStored, toStored } from '../fields.ts';
import { type Page, paginate } from '../paging.ts';
import type { Scope } from '../scope.ts';
import { labelOf } from './claims.ts';
import { type Holdings, type Marks, type Profile, profileDefaults, type User, type UserQuery } from './schema.ts';

export interface Account {
  user: User;
  passwordHash: string | null;
}

interface UserJson extends Marks, Holdings {
  id: string;
  profile: unknown;
  epoch: number;
  has_password: boolean;
  imported_password_scheme: string | null;
  factors: [type: FactorType, guards: boolean][];
  created_at: string;
  updated_at: string;
}

const hasImportedHash = sql<boolean>`starts_with(users.password_hash, '$imported$')`;

/** The scheme that `credentials/imported/stored-form.ts` writes at the start of an imported hash, or null. */
const importedScheme = sql<
  string | null
>`case when ${hasImportedHash} then split_part(users.password_hash, '$', 3) end`;

/** A user as one column, for any query that has `users` in it. */
export const userColumn: RawBuilder<UserJson> = sql`json_build_object(
  'id', users.id, 'profile', users.profile, 'epoch', users.epoch,
  'has_password', users.password_hash is not null, 'imported_password_scheme', ${importedScheme},
  'email_claimed', users.email_claimed, 'password_by_mail', users.password_by_mail,
  'factors', array(select json_build_array(type, guards) from factors where tenant_id = users.tenant_id and user_id = users.id),
  'groups', array(select group_name from group_members where tenant_id = users.tenant_id and user_id = users.id order by 1),
  'roles', array(
    select role from role_assignments where tenant_id = users.tenant_id and user_id = users.id and organization_id is null
    union select role from group_members as own join role_assignments using (tenant_id, group_name)
    where tenant_id = users.tenant_id and own.user_id = users.id and organization_id is null order by 1),
  'isMember', exists (select from memberships where tenant_id = users.tenant_id and user_id = users.id),
  'created_at', users.created_at, 'updated_at', users.updated_at)`;

export function userOf({ user: { profile, factors, created_at, updated_at, ...rest } }: { user: UserJson }): User {
  const times = { created_at: new Date(created_at), updated_at: new Date(updated_at) };
  const held = {
    mfa_enrolled: factors.some(([, guards]) => guards),
    factorTypes: [...new Set(factors.map(([type]) => type))],
  };
  return { ...fromStored(profileDefaults, profile), ...rest, ...held, ...times };
}

/** How emails and usernames are compared. */
export function foldLogin(text: string): string {
  return text.trim().normalize('NFC').toLowerCase();
}

export function foldPhone(text: string): string {
  return text.replace(/[\s().-]/g, '');
}

export function columnsOf(
  profile: Profile,
): { profile: string } & Record<`${'email' | 'username' | 'phone'}_key`, string | null> {
  return {
    profile: toStored(profileDefaults, profile),
    email_key: profile.email && foldLogin(profile.email),
    username_key: profile.username && foldLogin(profile.username),
    phone_key: profile.phone_number && foldPhone(profile.phone_number),
  };
}

export async function insertUser(
  { db, tenant, clock }: Scope,
  id: string,
  profile: Profile,
  password_hash: string | null,
): Promise<User> {
  const now = clock();
  const row = { tenant_id: tenant.id, id, ...columnsOf(profile), password_hash, created_at: now, updated_at: now };
  return userOf(await db.insertInto('users').values(row).returning(userColumn.as('user')).executeTakeFirstOrThrow());
}

/** An undefined `password_hash` leaves the password as it is. */
export async function saveUser(
  scope: Scope,
  id: string,
  profile: Profile,
  password_hash?: string | null,
): Promise<void> {
  await scope.db
    .updateTable('users')
    .set({ ...columnsOf(profile), password_hash, updated_at: scope.clock() })
    .where((eb) => eb.and({ tenant_id: scope.tenant.id, id }))
    .execute();
}

/** For another hash of the same password. It does nothing if the password has changed since `account` was read. */
export async function replaceHash({ db, tenant }: Scope, account: Account, password_hash: string): Promise<void> {
  await db
    .updateTable('users')
    .set({ password_hash })
    .where((eb) => eb.and({ tenant_id: tenant.id, id: account.user.id }))
    .where('password_hash', '=', account.passwordHash)
    .execute();
}

export async function markUser({ db, tenant }: Scope, id: string, marks: Partial<Marks>): Promise<void> {
  await db
    .updateTable('users')
    .set(marks)
    .where((eb) => eb.and({ tenant_id: tenant.id, id }))
    .execute();
}

export async function raiseEpoch({ db, tenant }: Scope, id: string): Promise<void> {
  await db
    .updateTable('users')
    .set((eb) => ({ epoch: eb('epoch', '+', 1) }))
    .where((eb) => eb.and({ tenant_id: tenant.id, id }))
    .execute();
}

async function selectOne(
  { db, tenant }: Scope,
  match: { id: string } | { email_key: string } | { username_key: string },
): Promise<Account | undefined> {
  const row = await db
    .selectFrom('users')
    .select([userColumn.as('user'), 'password_hash'])
    .where((eb) => eb.and({ tenant_id: tenant.id, ...match }))
    .executeTakeFirst();
  return row && { user: userOf(row), passwordHash: row.password_hash };
}

export function findAccount(scope: Scope, id: string): Promise<Account | undefined> {
  return selectOne(scope, { id });
}

export async function findUser(scope: Scope, id: string): Promise<User | undefined> {
  return (await selectOne(scope, { id }))?.user;
}

/** A login with an @ is an email, and one without is a username. */
export function findByLogin(scope: Scope, login: string): Promise<Account | undefined> {
  const key = foldLogin(login);
  return selectOne(scope, key.includes('@') ? { email_key: key } : { username_key: key });
}

/** Up to two, which is enough to tell whether a number is one user's. */
export async function findByPhone(
  { db, tenant }: Scope,
  number: string,
  only?: 'verified' | 'with a password',
): Promise<Account[]> {
  const rows = await db
    .selectFrom('users')
    .select([userColumn.as('user'), 'password_hash'])
    .where((eb) => eb.and({ tenant_id: tenant.id, phone_key: foldPhone(number) }))
    .$if(only === 'with a password', (query) => query.where('password_hash', 'is not', null))
    .$if(only === 'verified', (query) => query.where(sql<boolean>`profile->'phone_number_verified' = 'true'`))
    .limit(2)
    .execute();
  return rows.map((row) => ({ user: userOf(row), passwordHash: row.password_hash }));
}

/** Reads the user, and holds off other changes to them until the transaction ends. */
export async function lockUser(scope: Scope, id: string): Promise<User | undefined> {
  await scope.db
    .selectFrom('users')
    .select('id')
    .where((eb) => eb.and({ tenant_id: scope.tenant.id, id }))
    .forNoKeyUpdate()
    .execute();
  // A statement of its own, so that it sees the factors of whoever held the lock before.
  return findUser(scope, id);
}

export function selectUsers({ db, tenant }: Scope, query: UserQuery): Promise<Page<User>> {
  const { email, username, password_hash, ...page } = query;
  const filters = { email_key: email && foldLogin(email), username_key: username && foldLogin(username) };
  const rows = db
    .selectFrom('users')
    .select(['id', userColumn.as('user')])
    .where((eb) => eb.and({ tenant_id: tenant.id, ...filters }))
    .$if(password_hash === 'imported', (all) => all.where(hasImportedHash));
  const names = sql`email_key, username_key, phone_key, profile->>'name', profile->>'given_name', profile->>'family_name'`;
  return paginate(rows, { by: 'id', searches: [names] }, page, userOf);
}

/** What pages call each of these users, by id. */
export async function selectLabels({ db, tenant }: Scope, ids: string[]): Promise<Map<string, string>> {
  if (ids.length === 0) return new Map();
  const rows = db
    .selectFrom('users')
    .select(['id', 'profile'])
    .where('tenant_id', '=', tenant.id)
    .where('id', 'in', ids);
  return new Map(
    (await rows.execute()).map(({ id, profile }) => [id, labelOf({ ...fromStored(profileDefaults, profile), id })]),
  );
}

/** The invitation that the user came by holds their email, and goes too. */
export async function removeUser({ db, tenant }: Scope, id: string): Promise<void> {
  await db
    .deleteFrom('invitations')
    .where((eb) => eb.and({ tenant_id: tenant.id, user_id: id }))
    .execute();
  await db
    .deleteFrom('users')
    .where((eb) => eb.and({ tenant_id: tenant.id, id }))
    .execute();
}
