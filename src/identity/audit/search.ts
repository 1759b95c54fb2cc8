import { type Selectable, type SelectQueryBuilder, sql } from 'kysely';
import type { Tables } from '../../platform/database/index.ts';
import { type Page, paginate, patternOf } from '../paging.ts';
import type { Scope } from '../scope.ts';
import { withinSearchLimit } from '../search-limit.ts';
import { AUDIT_COLUMNS, type AuditEvent, type AuditFilters, type AuditQuery } from './schema.ts';

type Row = Pick<Selectable<Tables['audit_events']>, keyof AuditEvent>;

function literal(text: string): string {
  return text.replace(/[\\%_]/g, '\\$&');
}

export function eventOf(row: Row): AuditEvent {
  return { ...row, details: row.details as AuditEvent['details'] };
}

export function selectMatching(
  { db, tenant }: Scope,
  { type, since, until, q, reason, ...exact }: AuditFilters,
): SelectQueryBuilder<Tables, 'audit_events', Row> {
  let rows = db
    .selectFrom('audit_events')
    .select(AUDIT_COLUMNS)
    .where((eb) => eb.and({ ...exact, tenant_id: tenant.id }));
  if (type?.endsWith('*')) rows = rows.where('type', 'like', `${literal(type.slice(0, -1))}%`);
  else if (type) rows = rows.where('type', '=', type);
  if (since) rows = rows.where('at', '>=', new Date(since));
  if (until) rows = rows.where('at', '<', new Date(until));
  // As in the counts, an entry from before there were reasons has its code for one.
  if (reason) rows = rows.where('type', '=', 'refusal').where(sql`coalesce(details->>'reason', code)`, '=', reason);
  if (q) rows = rows.where('cause', '~', patternOf(q));
  return rows;
}

/** Whether the span has fewer entries, at an even rate, than have been written since its end. */
function isShortAndPast({ since, until }: AuditFilters, now: Date): boolean {
  if (!since || !until) return false;
  const [start, end] = [Date.parse(since), Date.parse(until)];
  return end - start < now.getTime() - end;
}

export function listAuditEvents(outer: Scope, query: AuditQuery): Promise<Page<AuditEvent>> {
  const { limit, cursor, ...filters } = query;
  const order = { by: 'id', descending: true, accepts: (key: string) => /^\d{1,18}$/.test(key) } as const;
  return withinSearchLimit(outer, 'Narrow it with since and until, or export.', (scope) => {
    const rows = selectMatching(scope, filters);
    if (!isShortAndPast(filters, scope.clock())) return paginate(rows, order, { limit, cursor }, eventOf);
    // The planner would walk back from the newest entry, hoping for early matches. The offset has it read the span.
    const span = scope.db.selectFrom(rows.offset(0).as('span')).selectAll();
    return paginate(span, order, { limit, cursor }, eventOf);
  });
}
