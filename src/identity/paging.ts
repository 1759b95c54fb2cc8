import { type Expression, type SelectQueryBuilder, sql } from 'kysely';
import { z } from 'zod';
import { invalid } from '../platform/errors.ts';
import { line } from './fields.ts';
import type { Caller } from './scope.ts';

export const pageQuery = z.strictObject({
  limit: z.coerce.number().int().min(1).max(500).default(100),
  cursor: z.string().max(400).optional().describe('The next_cursor of the page before.'),
  q: line(200).optional().describe('Text anywhere in the id, name or email, in either case.'),
});
export type PageQuery = z.infer<typeof pageQuery>;

export interface Page<T> {
  items: T[];
  next_cursor: string | null;
}

export interface Order<Row> {
  /** A column that is unique within the list. */
  by: keyof Row & string;
  descending?: boolean;
  /** Whether the column's type can hold this text. */
  accepts?: (key: string) => boolean;
  /** What `q` is looked for in, beside the column `by`. */
  searches?: Expression<unknown>[];
}

/** Spells both cases out, since `ilike` knows only ASCII in a database that has no locale. */
export function patternOf(text: string): string {
  const escaped = (character: string): string => character.replace(/[!-/:-@[-`{-~]/, '\\$&');
  const cases = (character: string): string[] =>
    [...new Set([character, character.toLowerCase(), character.toUpperCase()])].filter((one) => [...one].length === 1);
  return [...text.normalize()].map((character) => `[${cases(character).map(escaped).join('')}]`).join('');
}

/**
 * For `searches`: the names of the user that a row of `table` belongs to. Searches can spell a name out letter by
 * letter, so an admin who may not read users gets only the id.
 */
export function userNamesOf({ rights }: Caller, table: string): Expression<unknown> {
  const [tenant, user] = [sql.ref(`${table}.tenant_id`), sql.ref(`${table}.user_id`)];
  if (rights && !rights.permissions.includes('users:read')) return user;
  return sql`(select concat_ws(' ', id, email_key, username_key, profile->>'name') from users
    where users.tenant_id = ${tenant} and users.id = ${user})`;
}

export async function paginate<DB, Table extends keyof DB, Row, Item>(
  rows: SelectQueryBuilder<DB, Table, Row>,
  { by, descending, accepts = (key) => !key.includes('\0'), searches = [] }: Order<Row>,
  { limit, cursor, q }: PageQuery,
  toItem: (row: Row) => Item,
): Promise<Page<Item>> {
  let query = rows.orderBy(sql.ref(by), descending ? 'desc' : 'asc').limit(limit + 1);
  if (q) query = query.where(sql`concat_ws(' ', ${sql.join([sql.ref(by), ...searches])})`, '~', patternOf(q));
  if (cursor !== undefined) {
    const key = Buffer.from(cursor, 'base64url').toString();
    if (toCursor(key) !== cursor || !accepts(key)) throw invalid('cursor: is not one that this list gave.');
    query = query.where(sql.ref(by), descending ? '<' : '>', key);
  }
  const found = (await query.execute()) as Row[];
  const last = found.length > limit ? found[limit - 1] : undefined;
  return { items: found.slice(0, limit).map(toItem), next_cursor: last ? toCursor(String(last[by])) : null };
}

function toCursor(key: string): string {
  return Buffer.from(key).toString('base64url');
}

export function onePage<T>(items: T[]): Page<T> {
  return { items, next_cursor: null };
}
