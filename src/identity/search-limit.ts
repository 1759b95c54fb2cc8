import { sql } from 'kysely';
import { errorCode, invalid } from '../platform/errors.ts';
import { type Platform, transact } from '../platform/index.ts';

const SEARCH_LIMIT_SECONDS = 10;
const QUERY_CANCELED = '57014';

/**
 * Free text has no index, and admin operations have no time limit of their own. A few searches of a very large tenant
 * would otherwise hold the connections that mail and webhooks need.
 */
export async function withinSearchLimit<P extends Platform, T>(
  outer: P,
  advice: string,
  search: (inner: P) => Promise<T>,
): Promise<T> {
  try {
    return await transact(outer, async (inner) => {
      await sql`select set_config('statement_timeout', ${`${SEARCH_LIMIT_SECONDS}s`}, true)`.execute(inner.db);
      return search(inner);
    });
  } catch (error) {
    if (errorCode(error) !== QUERY_CANCELED) throw error;
    throw invalid(`The search took over ${SEARCH_LIMIT_SECONDS} seconds. ${advice}`);
  }
}
