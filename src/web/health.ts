import type { FastifyInstance } from 'fastify';
import { type Database, ping } from '../platform/database/index.ts';

export const PROBES = ['/healthz', '/readyz'];

const READY_TIMEOUT_MS = 2000;

async function answers(db: Database): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const timer = setTimeout(resolve, READY_TIMEOUT_MS, false);
  ping(db).then(
    () => resolve(true),
    () => resolve(false),
  );
  return promise.finally(() => clearTimeout(timer));
}

/** Alive means that the process answers; ready, that its database does too. Without `db` it is not ready yet. */
export async function health(app: FastifyInstance, { db }: { db?: Database }): Promise<void> {
  const quiet = { logLevel: 'warn' } as const;
  app.get('/healthz', quiet, async () => ({ status: 'ok' }));
  /** Shared by the probes that arrive meanwhile, as they are never shed and must not pile up at the database. */
  let asking: Promise<boolean> | undefined;
  app.get('/readyz', quiet, async (_request, reply) => {
    asking ??=
      db &&
      answers(db).finally(() => {
        asking = undefined;
      });
    return (await asking) ? { status: 'ok' } : reply.code(503).send({ status: 'database_unavailable' });
  });
}
