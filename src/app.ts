import type { FastifyInstance } from 'fastify';
import { applyConfigFile, bootstrap } from './bootstrap.ts';
import { Chainer } from './identity/audit/chainer.ts';
import { TokenCounter } from './identity/audit/token-counts.ts';
import type { Config } from './identity/config/index.ts';
import { hashesInHand } from './identity/credentials/password-hash.ts';
import { mailCourier, mailQueue, smsCourier, smsQueue } from './identity/messages/index.ts';
import { maintenanceQueue, QUEUES } from './identity/queues.ts';
import { RefusalRecorder } from './identity/refusals/index.ts';
import type { Installation } from './identity/scope.ts';
import { logoutQueue } from './identity/sessions/index.ts';
import { rotateDueKeys } from './identity/signing-keys/index.ts';
import { sweep } from './identity/sweep.ts';
import { Directory } from './identity/tenants/directory.ts';
import { finishMigrations } from './identity/upgrade.ts';
import { revocationQueue, revokeAtUpstream } from './identity/upstreams/index.ts';
import { webhookCourier, webhookQueue } from './identity/webhooks/index.ts';
import { logoutCourier } from './oidc/index.ts';
import { type Clock, systemClock } from './platform/clock.ts';
import type { ConfigFile } from './platform/config-file/index.ts';
import { connect, lockUntilCommit } from './platform/database/index.ts';
import { migrate } from './platform/database/migrate.ts';
import type { Platform } from './platform/index.ts';
import { Jobs } from './platform/jobs.ts';
import type { Logger } from './platform/log.ts';
import { Mailer } from './platform/mail.ts';
import { unlock, watchMasterKey } from './platform/master-key.ts';
import { Metrics } from './platform/metrics.ts';
import { createOutbound } from './platform/outbound.ts';
import type { Settings } from './platform/settings.ts';
import { Themes } from './platform/themes/index.ts';
import type { Tracing } from './platform/tracing/index.ts';
import { createWeb } from './web/index.ts';

export interface AppOptions {
  settings: Settings;
  databaseUrl: string;
  log: Logger;
  clock?: Clock;
  /** What LINTEL_CONFIG names. */
  config?: ConfigFile<Config>;
}

export interface App {
  web: FastifyInstance;
  installation: Installation;
  /** Aborts when a rotation has left this process without the master key. It should then be closed. */
  keyLost: AbortSignal;
  /** Finishes the requests and jobs in hand, then lets go of everything. */
  close(): Promise<void>;
}

const REQUEST_DATABASE_LIMIT_MS = 10_000;
const QUEUE_DATABASE_LIMIT_MS = 60_000;

/** One transaction, taken in turns, so that a start either changes everything it needs to or nothing. */
function open(base: Omit<Platform, 'masterVault'>): Promise<Installation> {
  return base.patientDb.transaction().execute(async (db) => {
    await lockUntilCommit(db, 'migrations');
    const applied = await migrate(db);
    const platform = { ...base, masterVault: await unlock({ ...base, db }) };
    await finishMigrations({ ...platform, db }, applied);
    const installation = { ...platform, directory: new Directory(platform), caller: {} };
    await bootstrap({ ...installation, db, commitActions: [], caller: { actor: 'start' } });
    return installation;
  });
}

async function startJobs(installation: Installation, mailer: Mailer): Promise<void> {
  const { jobs } = installation;
  await jobs.start(QUEUES);
  await jobs.work(webhookQueue, webhookCourier(installation));
  await jobs.work(mailQueue, mailCourier(installation, mailer));
  await jobs.work(smsQueue, smsCourier(installation));
  await jobs.work(logoutQueue, logoutCourier(installation));
  await jobs.work(revocationQueue, (revocation) => revokeAtUpstream(installation, revocation));
  await jobs.work(maintenanceQueue, async () => {
    await rotateDueKeys({ ...installation, caller: { actor: 'schedule' } });
    await sweep(installation);
  });
  await jobs.schedule(maintenanceQueue, '*/10 * * * *');
}

async function startTracing({ tracing }: Settings, log: Logger): Promise<Tracing | undefined> {
  return tracing && (await import('./platform/tracing/index.ts')).Tracing.start(tracing, log);
}

/** Wires Lintel together on a database. It does not listen. */
export async function createApp({ settings, databaseUrl, log, clock = systemClock, config }: AppOptions): Promise<App> {
  const themes = new Themes(settings.templatesDir);
  const mailer = new Mailer(settings.mail);
  const tracing = await startTracing(settings, log);
  const { db, pool } = connect(databaseUrl, REQUEST_DATABASE_LIMIT_MS, undefined, tracing?.statement);
  const patient = connect(databaseUrl, undefined, 8, tracing?.statement);
  // Its own, since a job whose heartbeat waited behind slow admin calls would be taken for lost, and run twice.
  const queue = connect(databaseUrl, QUEUE_DATABASE_LIMIT_MS, 2);
  // One connection for the chainer, the key watch, scrapes and probes: it waits behind no request.
  const chaining = connect(databaseUrl, REQUEST_DATABASE_LIMIT_MS, 1);
  const jobs = new Jobs(queue.pool, log);
  const outbound = createOutbound(settings.outboundAllow, 'LINTEL_OUTBOUND_ALLOW');
  const guardedOutbound = createOutbound(settings.selfRegisteredOutboundAllow, 'LINTEL_SELF_REGISTERED_OUTBOUND_ALLOW');
  const pools = { requests: pool, admin: patient.pool, queue: queue.pool, background: chaining.pool };
  const metrics = new Metrics({ pools, hashes: hashesInHand });
  async function release(): Promise<void> {
    metrics.stop();
    await jobs.stop().catch((error: unknown) => log.warn({ err: error }, 'the job queue did not stop cleanly'));
    await Promise.all([outbound.close(), guardedOutbound.close(), mailer.close(), tracing?.stop()]);
    await Promise.all(Object.values(pools).map((one) => one.end()));
  }

  try {
    const installation = await open({
      settings,
      db,
      patientDb: patient.db,
      clock,
      log,
      jobs,
      metrics,
      outbound: tracing?.outbound(outbound) ?? outbound,
      guardedOutbound: tracing?.outbound(guardedOutbound) ?? guardedOutbound,
      themes,
    });
    await startJobs({ ...installation, db: patient.db }, mailer);
    // After the queues exist, as its changes may be announced to webhooks.
    if (config) await applyConfigFile(installation, config);
    const tokens = new TokenCounter(installation);
    const refusals = new RefusalRecorder(installation);
    const web = await createWeb({
      installation,
      tokens,
      refusals,
      tracing,
      backgroundDb: chaining.db,
    });
    const chainer = new Chainer({ ...installation, db: chaining.db });
    const keyWatch = watchMasterKey({ ...installation, db: chaining.db });
    async function close(): Promise<void> {
      keyWatch.stop();
      await web.close();
      await tokens.stop();
      await refusals.stop();
      await chainer.stop();
      await release();
    }
    return { web, installation, keyLost: keyWatch.lost, close };
  } catch (error) {
    await release();
    throw error;
  }
}
