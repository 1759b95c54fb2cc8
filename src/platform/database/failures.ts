import pg from 'pg';
import { errorCode, Refusal, StartError } from '../errors.ts';

// Lost connections, exhausted resources, shutdown and start-up, a read-only standby, deadlocks.
const PASSING_STATES = /^(08|53|57P0|25006|40001|40P01)/;
const SOCKET_CODES = /^(ECONN(REFUSED|RESET|ABORTED)|EPIPE|ETIMEDOUT|E(HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN)$/;
// The driver gives these no code.
const DRIVER_MESSAGES = /^(Connection terminated|timeout exceeded when trying to connect|Client .* is not queryable)/;

/** Whether a table has gained or lost columns since the statement was prepared. */
export function isStaleStatement(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.routine === 'RevalidateCachedQuery';
}

/** Whether the same request may well succeed in a moment. */
export function isDatabaseOutage(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return PASSING_STATES.test(error.code ?? '') || isStaleStatement(error);
  return error instanceof Error && (SOCKET_CODES.test(errorCode(error) ?? '') || DRIVER_MESSAGES.test(error.message));
}

/** Whether another transaction took a key, deleted a row that was needed, or closed a circle of waits. */
export function isCollision(error: unknown): boolean {
  return error instanceof pg.DatabaseError && ['23503', '23505', '40P01'].includes(error.code ?? '');
}

/** Whether PostgreSQL refused a statement for its values or its locks, and so has certainly undone it. */
export function isStatementFault(error: unknown): boolean {
  return error instanceof pg.DatabaseError && /^(22|23|54|40P01)/.test(error.code ?? '');
}

/** The refusal that a violated constraint stands for. Unique ones are named `<table>_<field>_taken`. */
export function constraintRefusal(error: unknown): Refusal | undefined {
  if (!(error instanceof pg.DatabaseError)) return undefined;
  if (error.code === '23503') {
    const message = 'Something this request needs was deleted while it ran.';
    return new Refusal('conflict', { message, cause: `${message} (${error.constraint})` });
  }
  const field = error.code === '23505' && /^[a-z]+_(\w+)_taken$/.exec(error.constraint ?? '')?.[1];
  return field ? new Refusal('conflict', { message: `That ${field} is already in use.` }) : undefined;
}

/** What PostgreSQL will keep refusing until the operator acts: a wrong password, a missing database or right. */
export function databaseFault(error: unknown): StartError | undefined {
  if (!(error instanceof pg.DatabaseError)) return undefined;
  return new StartError(`The database at DATABASE_URL refused: ${error.message}. Nothing was changed.`);
}
