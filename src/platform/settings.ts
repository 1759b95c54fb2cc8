import { resolve } from 'node:path';
import { z } from 'zod';
import { isLoopbackHost, isRange } from './addresses.ts';
import type { Environment } from './environment.ts';
import { StartError } from './errors.ts';
import { WEBHOOK_SECRET, WEBHOOK_SECRET_RULE } from './signed-post.ts';
import { readTextFile } from './text-file.ts';
import { type TracingSettings, tracingSettingsOf, tracingVariables } from './tracing/settings.ts';

const SECRETS = [
  'DATABASE_URL',
  'LINTEL_MASTER_KEY',
  'LINTEL_NEW_MASTER_KEY',
  'LINTEL_ADMIN_TOKEN',
  'GOOGLE_CLIENT_SECRET',
  'SMTP_URL',
  'LINTEL_SMS_WEBHOOK_SECRET',
  'OTEL_EXPORTER_OTLP_HEADERS',
];

const ranges = z
  .string()
  .transform((text) => text.split(',').map((entry) => entry.trim()))
  .pipe(
    z.array(z.string().refine(isRange, { error: ({ input }) => `has "${input}", which is not an address or CIDR` })),
  )
  .default([]);

function wholeNumber(min: number, max: number): z.ZodType<number, string> {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.string().regex(/^\d+$/, error).transform(Number).pipe(z.number().min(min, error).max(max, error));
}

function oneOf<const T extends readonly [string, ...string[]]>(...choices: T): z.ZodType<T[number], string> {
  return z
    .string()
    .toLowerCase()
    .pipe(z.enum(choices, `must be one of ${choices.join(', ')}`));
}

const publicUrl = z
  .url({ protocol: /^https?$/, error: 'must be a URL such as https://id.example.com' })
  .transform((text) => new URL(text))
  .refine((url) => url.protocol === 'https:' || isLoopbackHost(url.hostname), 'must be https unless it is loopback')
  .refine((url) => url.href === url.origin + url.pathname, 'must have no credentials, query or fragment')
  .refine((url) => /^(\/[\w.~-]+)*\/?$/.test(url.pathname), 'may have only letters, digits and . _ ~ - in its path')
  .transform((url) => url.href.replace(/\/$/, ''));

export const masterKeySchema = z
  .string()
  .regex(/^[\w+/-]{43}=?$/, 'must be 32 bytes in base64, as `openssl rand -base64 32` prints')
  .transform((text) => Buffer.from(text, 'base64'));

const smtpUrl = z.string().refine((text) => {
  const url = URL.parse(text);
  return (
    url && /^smtps?:$/.test(url.protocol) && url.hostname !== '' && url.pathname.length <= 1 && !text.includes('#')
  );
}, 'must be a URL such as smtps://user:password@mail.example.com, with the user and password percent-encoded');

const SENDER = /^(?:"?([^<>"\p{Cc}]*?)"?\s*<([^\s@<>,]+@[^\s@<>,]+)>|([^\s@<>,]+@[^\s@<>,]+))$/u;

const sender = z
  .string()
  .regex(SENDER, 'must be an address, or a name and an address as in Example <id@example.com>')
  .transform((text) => {
    const [, name, bracketed, bare = ''] = SENDER.exec(text) ?? [];
    return { name: name || undefined, address: bracketed ?? bare };
  });

const schema = z.object({
  LINTEL_URL: publicUrl.optional(),
  PORT: wholeNumber(1, 65535).default(3000),
  HOST: z.string().default('localhost'),
  DATABASE_URL: z
    .string()
    .regex(/^postgres(ql)?:\/\//, 'must start with postgres:// or postgresql://')
    .optional(),
  LINTEL_DATA_DIR: z.string().default('data'),
  LINTEL_KEYS_DIR: z.string().default('keys'),
  LINTEL_MASTER_KEY: masterKeySchema.optional(),
  LINTEL_NEW_MASTER_KEY: masterKeySchema.optional(),
  LINTEL_ADMIN_TOKEN: z
    .string()
    .min(32, 'must have 32 characters or more')
    .regex(/^[!-~]*$/, 'may have only printable ASCII characters, and no spaces')
    .optional(),
  LINTEL_TRUSTED_PROXIES: ranges,
  LINTEL_ADMIN_ALLOWLIST: ranges,
  LINTEL_OUTBOUND_ALLOW: ranges,
  LINTEL_SELF_REGISTERED_OUTBOUND_ALLOW: ranges,
  LINTEL_RATE_LIMIT: oneOf('on', 'off').default('on'),
  // One route may take half, which is all that the volume limits allow an address in a minute.
  LINTEL_MAX_REQUESTS: wholeNumber(10, 100_000).default(6000),
  LINTEL_MAX_REFUSALS: wholeNumber(1000, 10_000_000).default(1_000_000),
  LINTEL_WORKERS: wholeNumber(1, 64).default(1),
  LINTEL_LOG_LEVEL: oneOf('debug', 'info', 'warn', 'error').default('info'),
  GOOGLE_CLIENT_ID: z.string().max(255, 'must have 255 characters or fewer').optional(),
  GOOGLE_CLIENT_SECRET: z.string().max(255, 'must have 255 characters or fewer').optional(),
  SMTP_URL: smtpUrl.optional(),
  LINTEL_MAIL_FROM: sender.optional(),
  LINTEL_SMS_WEBHOOK_URL: z
    .url({ protocol: /^https?$/, error: 'must be an http or https URL' })
    .refine((text) => !/^https?:\/\/[^/]*@/i.test(text), 'must have no credentials')
    .optional(),
  LINTEL_SMS_WEBHOOK_SECRET: z.string().regex(WEBHOOK_SECRET, WEBHOOK_SECRET_RULE).optional(),
  LINTEL_TEMPLATES_DIR: z.string().optional(),
  LINTEL_CONFIG: z.string().optional(),
  ...tracingVariables.shape,
});

export const SETTING_NAMES: readonly string[] = Object.keys(schema.shape);

const PAIRS = [
  ['GOOGLE_CLIENT_ID', 'GOOGLE_CLIENT_SECRET'],
  ['SMTP_URL', 'LINTEL_MAIL_FROM'],
  ['LINTEL_SMS_WEBHOOK_URL', 'LINTEL_SMS_WEBHOOK_SECRET'],
] as const;

export interface MailSettings {
  url: string;
  from: { name: string | undefined; address: string };
}

export interface Settings {
  /** The public base URL, without a trailing slash. */
  url: string;
  /** The path of `url`; empty at the root. */
  basePath: string;
  secure: boolean;
  port: number;
  host: string;
  databaseUrl: string | undefined;
  dataDir: string;
  keysDir: string;
  masterKey: Buffer | undefined;
  /** The key that a rotation leads to, and the file that it was read from, if any. */
  newMasterKey: Buffer | undefined;
  newMasterKeyFile: string | undefined;
  adminToken: string | undefined;
  trustedProxies: string[];
  adminAllowlist: string[];
  outboundAllow: string[];
  selfRegisteredOutboundAllow: string[];
  rateLimit: boolean;
  maxRequests: number;
  maxRefusals: number;
  workers: number;
  logLevel: string;
  google: { client_id: string; client_secret: string } | undefined;
  mail: MailSettings | undefined;
  sms: { url: string; secret: string } | undefined;
  templatesDir: string | undefined;
  configFile: string | undefined;
  tracing: TracingSettings | undefined;
}

/** An empty variable counts as unset, as compose files pass on those that were not given. */
function readVariable(env: Environment, name: string): string | undefined {
  const value = env[name]?.trim() || undefined;
  const file = SECRETS.includes(name) ? env[`${name}_FILE`]?.trim() : undefined;
  if (!file) return value;
  if (value) throw new StartError(`${name} and ${name}_FILE are both set. Keep one.`);
  const content = readTextFile(file, `${name}_FILE`).trim();
  if (!content) throw new StartError(`${name}_FILE names an empty file.`);
  return content;
}

export function parseSettings(env: Environment): Settings {
  // With traces off, OpenTelemetry's variables may be meant for another program, and must not stop the start.
  const isTraced = readVariable(env, 'OTEL_EXPORTER_OTLP_ENDPOINT');
  const names = SETTING_NAMES.filter((name) => isTraced || !name.startsWith('OTEL_'));
  const result = schema.safeParse(Object.fromEntries(names.map((name) => [name, readVariable(env, name)])));
  if (!result.success) {
    throw new StartError(result.error.issues.map((issue) => `${String(issue.path[0])} ${issue.message}.`).join('\n'));
  }
  const given = result.data;
  const { GOOGLE_CLIENT_ID: client_id, GOOGLE_CLIENT_SECRET: client_secret } = given;
  const {
    SMTP_URL: smtp,
    LINTEL_MAIL_FROM: from,
    LINTEL_SMS_WEBHOOK_URL: webhook,
    LINTEL_SMS_WEBHOOK_SECRET: secret,
  } = given;
  const halfSet = PAIRS.find(([one, other]) => !given[one] !== !given[other]);
  if (halfSet) throw new StartError(`${halfSet.join(' and ')} must be set together.`);
  const url = given.LINTEL_URL ?? new URL(`http://localhost:${given.PORT}`).origin;
  return {
    url,
    basePath: new URL(url).pathname.replace(/\/$/, ''),
    secure: url.startsWith('https:'),
    port: given.PORT,
    host: given.HOST,
    databaseUrl: given.DATABASE_URL,
    dataDir: resolve(given.LINTEL_DATA_DIR),
    keysDir: resolve(given.LINTEL_KEYS_DIR),
    masterKey: given.LINTEL_MASTER_KEY,
    newMasterKey: given.LINTEL_NEW_MASTER_KEY,
    newMasterKeyFile: env.LINTEL_NEW_MASTER_KEY_FILE?.trim() || undefined,
    adminToken: given.LINTEL_ADMIN_TOKEN,
    trustedProxies: given.LINTEL_TRUSTED_PROXIES,
    adminAllowlist: given.LINTEL_ADMIN_ALLOWLIST,
    outboundAllow: given.LINTEL_OUTBOUND_ALLOW,
    selfRegisteredOutboundAllow: given.LINTEL_SELF_REGISTERED_OUTBOUND_ALLOW,
    rateLimit: given.LINTEL_RATE_LIMIT === 'on',
    maxRequests: given.LINTEL_MAX_REQUESTS,
    maxRefusals: given.LINTEL_MAX_REFUSALS,
    workers: given.LINTEL_WORKERS,
    logLevel: given.LINTEL_LOG_LEVEL,
    google: client_id && client_secret ? { client_id, client_secret } : undefined,
    mail: smtp && from ? { url: smtp, from } : undefined,
    sms: webhook && secret ? { url: webhook, secret } : undefined,
    templatesDir: given.LINTEL_TEMPLATES_DIR && resolve(given.LINTEL_TEMPLATES_DIR),
    configFile: given.LINTEL_CONFIG,
    tracing: tracingSettingsOf(given),
  };
}

/** Variables that look like Lintel's but mean nothing to it: most often a typing mistake. */
export function unknownSettings(env: Environment): string[] {
  const known = new Set([...SETTING_NAMES, ...SECRETS.map((name) => `${name}_FILE`)]);
  return Object.keys(env).filter((name) => /^LINTEL_/i.test(name) && !known.has(name));
}
