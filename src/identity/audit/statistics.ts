import { sql } from 'kysely';
import { z } from 'zod';
import { addSeconds, DAY, dayOf, HOUR } from '../../platform/clock.ts';
import type { Scope } from '../scope.ts';

export const statisticView = z.object({
  day: z.string().describe('A UTC date.'),
  sign_ins: z
    .number()
    .describe(
      'Each time that someone gave a password, a passkey, a code or an upstream. Silent SSO and refreshes are not counted.',
    ),
  active_users: z.number().describe('How many different users signed in.'),
});
export type Statistic = z.infer<typeof statisticView>;

async function countFrom({ db, tenant }: Scope, day: string): Promise<Statistic[]> {
  const { rows } = await sql<Statistic>`
    select to_char(date, 'YYYY-MM-DD') as day, sum(times)::integer as sign_ins, count(*)::integer as active_users
    from (
      select (at at time zone 'UTC')::date as date, count(*) as times from audit_events
      where tenant_id = ${tenant.id} and at >= ${new Date(day)} and type = 'sign_in' group by 1, user_id
    ) as by_user group by date
  `.execute(db);
  return rows;
}

function selectKept({ db, tenant }: Scope, days: string[]): Promise<Statistic[]> {
  return db
    .selectFrom('sign_in_counts')
    .select(['day', 'sign_ins', 'active_users'])
    .where('tenant_id', '=', tenant.id)
    .where('day', 'in', days)
    .execute();
}

async function keep({ db, tenant }: Scope, statistics: Statistic[]): Promise<void> {
  if (statistics.length === 0) return;
  await db
    .insertInto('sign_in_counts')
    .values(statistics.map((one) => ({ tenant_id: tenant.id, ...one })))
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}

/**
 * Today and the `days - 1` days before it, newest first, as far as the audit log goes back. Quiet days are left out.
 * Counting reads every sign-in, so a day that is over is counted once, and kept.
 */
export async function countSignIns(scope: Scope, days: number): Promise<Statistic[]> {
  const now = scope.clock();
  const length = Math.min(days, scope.tenant.audit_retention_days + 1);
  const span = Array.from({ length }, (_, age) => dayOf(addSeconds(now, -age * DAY)));
  const kept = await selectKept(scope, span);
  const missing = span.filter((day) => !kept.some((one) => one.day === day));
  const counted = await countFrom(scope, missing.at(-1) ?? dayOf(now));
  const fresh = missing.map((day) => counted.find((one) => one.day === day) ?? { day, sign_ins: 0, active_users: 0 });
  // The hour is for late commits, and for processes whose clocks are behind.
  const firstOpenDay = dayOf(addSeconds(now, -HOUR));
  await keep(
    scope,
    fresh.filter(({ day }) => day < firstOpenDay),
  );
  return [...kept, ...fresh]
    .filter(({ sign_ins }) => sign_ins > 0)
    .sort((one, other) => other.day.localeCompare(one.day));
}
