// Three Lintel processes behind nginx. Two reach PostgreSQL directly, and the third through PgBouncer.
import { familyOf, megabytes } from '../../bench/processes.js';
import { query } from '../support/database.js';
import { testSettings } from '../support/lintel.js';
import { workplace } from '../support/process.js';
import { runNginx, runPgBouncer } from '../support/programs.js';
import { eventually, freePort } from '../support/servers.js';
import { ADMIN_TOKEN, call, ok, remote } from '../support/tenant.js';
import { startPostgres } from './postgres.js';
import { startStandIns } from './stand-ins.js';

/** So low that a small machine can send more. */
export const MAX_REQUESTS = 40;

/** One place behind the balancer, and the processes that have had it. */
class Replica {
  lives = [];
  #launch;

  constructor(launch, env) {
    this.#launch = () => launch(env);
    this.address = `127.0.0.1:${env.PORT}`;
    this.lintel = remote(`http://${this.address}`);
  }

  start() {
    this.lives.push(this.#launch());
    return this.lives.at(-1).ready();
  }

  stop(signal) {
    return this.lives.at(-1).stop(signal);
  }

  linesWith(text) {
    return this.lives.flatMap(({ output }) => output.split('\n').filter((line) => line.includes(text)));
  }

  megabytes() {
    return megabytes(familyOf(this.lives.at(-1).pid));
  }

  /** The sum of a metric's series that have this label. */
  async metric(name, label = '') {
    const text = ok(await call(`${this.lintel.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } }));
    const series = text.split('\n').filter((line) => line.startsWith(`${name}{`) && line.includes(label));
    return series.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }
}

/** Round robin. As nginx comes, it gives a request to the next process if one fails, unless that is a POST it has sent. */
const balancer = (port, replicas) => `
  error_log stderr crit;
  upstream lintel { ${replicas.map(({ address }) => `server ${address} max_fails=0;`).join(' ')} }
  server {
    listen 127.0.0.1:${port};
    client_body_buffer_size 64k;
    location / {
      proxy_pass http://lintel;
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
      add_header X-Replicas $upstream_addr always;
    }
  }`;

/** What has been started is ended in the opposite order, also when the run is interrupted. */
export function cleanUps() {
  const steps = [];
  let ending;
  async function endAll() {
    while (steps.length > 0) await steps.pop()();
  }
  const end = () => {
    ending ??= endAll();
    return ending;
  };
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => end().finally(() => process.exit(1)));
  return { after: (step) => steps.push(step), end };
}

export async function startRig(t) {
  const [postgres, standIns] = [await startPostgres(t), await startStandIns(t)];
  const [port, poolerPort] = [await freePort(), await freePort()];
  const pooledUrl = `postgres://lintel@127.0.0.1:${poolerPort}/lintel`;
  const pooler = {
    async start() {
      // By default it waits 15 seconds after a failed connection before it tries another.
      const poolerSettings = { default_pool_size: 10, server_login_retry: 1 };
      Object.assign(pooler, await runPgBouncer(t, poolerPort, { lintel: postgres.conninfo }, poolerSettings));
      await eventually(() => query(pooledUrl, 'select'));
    },
  };
  await pooler.start();

  const url = `http://127.0.0.1:${port}`;
  const own = {
    DATABASE_URL: postgres.url,
    LINTEL_URL: url,
    HOST: '127.0.0.1',
    LINTEL_MAX_REQUESTS: String(MAX_REQUESTS),
  };
  const env = await testSettings({ ...own, ...standIns.smtp.settings });
  const { launch } = await workplace(t);
  const replicas = [];
  for (const DATABASE_URL of [postgres.url, postgres.url, pooledUrl])
    replicas.push(new Replica(launch, { ...env, DATABASE_URL, PORT: String(await freePort()) }));
  t.after(() => Promise.all(replicas.map((replica) => replica.lives.length > 0 && replica.stop('SIGKILL'))));
  await runNginx(t, balancer(port, replicas));
  await Promise.all(replicas.map((replica) => replica.start()));

  const tenant = await remote(url).tenant({ signup: 'open' });
  const client = await tenant.client({ direct_sign_in: true });
  await standIns.google.addTo(tenant);
  const { receiver } = standIns;
  await tenant.create('/webhooks', { url: receiver.url, secret: receiver.secret, events: ['user.created'] });
  const tenantSettings = ok(await tenant.admin('GET', ''));
  for (const replica of replicas) replica.tenant = replica.lintel.at(tenant.slug);
  return { ...standIns, postgres, pooler, replicas, tenant, tenantSettings, client };
}
