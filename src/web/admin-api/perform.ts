// What stands between any admin and any operation.
import type { PageQuery } from '../../identity/paging.ts';
import { type Holder, keepingAnOperator, requireHolding, requireOutranking } from '../../identity/roles/index.ts';
import type { Installation, Scope } from '../../identity/scope.ts';
import { withinSearchLimit } from '../../identity/search-limit.ts';
import { getSession } from '../../identity/sessions/index.ts';
import { Refusal } from '../../platform/errors.ts';
import type { Operation } from './operation.ts';

/** Before the tenant is looked up, so that the answer is the same whether or not it exists. */
export function requireReach({ caller: { rights } }: Installation, slug: string): void {
  if (!rights?.tenant || rights.tenant === slug) return;
  throw new Refusal('forbidden', { message: `Your rights hold only in the tenant ${rights.tenant}.` });
}

export function requirePermission(handle: Installation, { permission }: Operation): void {
  requireHolding(handle, [permission], 'this call needs');
}

interface Input {
  id?: string;
  user?: string;
  body: unknown;
  query: unknown;
}

/** Whom a change is to, among those who can hold rights. */
async function targetsOf(scope: Scope, { path }: Operation, { id = '', user, body }: Input): Promise<Holder[]> {
  const kind = /^\/tenants\/:tenant\/(\w+)\/:id/.exec(path)?.[1];
  if (kind === 'users') return [{ user_id: id }];
  if (kind === 'clients') return [{ client_id: id }];
  if (kind === 'sessions') return [{ user_id: (await getSession(scope, id)).user_id }];
  const member = user ?? (path.endsWith('/members') && (body as { user_id: string }).user_id);
  return [...(kind === 'groups' ? [{ group_name: id }] : []), ...(member ? [{ user_id: member }] : [])];
}

/** An export takes `q` too, but has no pages, and may rightly take long. */
function searchesList({ query }: Input): boolean {
  const { q, limit } = (query ?? {}) as Partial<PageQuery>;
  return q !== undefined && limit !== undefined;
}

export function perform(operation: Operation, handle: Installation | Scope, input: Input): Promise<unknown> {
  if (searchesList(input))
    return withinSearchLimit(handle, 'Use another filter in place of q.', (inner) => operation.run(inner, input));
  if (operation.method === 'GET' || operation.reads || !('tenant' in handle)) return operation.run(handle, input);
  return keepingAnOperator(handle, async (scope) => {
    for (const target of await targetsOf(scope, operation, input)) await requireOutranking(scope, target);
    return operation.run(scope, input);
  });
}
