import { type Adapter, type AdapterPayload, errors } from 'oidc-provider';
import { type Artifact, Artifacts } from '../../identity/artifacts/index.ts';
import type { Scope } from '../../identity/scope.ts';
import { describeTime } from '../../platform/clock.ts';
import { transact } from '../../platform/index.ts';
import { current, withhold } from '../exchange.ts';
import { endGrant } from './grants.ts';

export const CODE_SECONDS = 60;

const codes = new Artifacts<AdapterPayload>('AuthorizationCode');

/** Finds a code in any state, and notes what would be wrong with it. */
async function inspect(scope: Scope, id: string): Promise<Artifact<AdapterPayload> | undefined> {
  const code = await codes.inspect(scope, id);
  current().code = code;
  if (!code)
    return withhold({ reason: 'code_unknown', cause: 'the tenant issued no such code, or it expired long ago' });
  if (code.consumedAt) {
    const cause = `the code was already redeemed ${describeTime(code.consumedAt, scope.clock())}`;
    withhold({ reason: 'code_reused', cause });
  }
  return code;
}

export const codeStorage: Partial<Adapter> = {
  upsert: (id, payload) => codes.create(current().scope, id, payload, CODE_SECONDS),

  async find(id) {
    const code = await inspect(current().scope, id);
    return code && { ...code.payload, consumed: code.consumedAt !== null };
  },

  // The library ignores what this answers, so the race is decided in `settleRedemption`, before anything is sent.
  async consume(id) {
    async function spend(scope: Scope): Promise<boolean> {
      const isFirst = await codes.consume(scope, id);
      if (!isFirst) await inspect(scope, id);
      return isFirst;
    }
    current().redemption = { spend, writes: [] };
  },
};

/** Stores a token now, or if it comes from a code, together with spending that. */
export async function writeToken(write: (scope: Scope) => Promise<void>): Promise<void> {
  const { scope, redemption } = current();
  if (redemption) redemption.writes.push(write);
  else await write(scope);
}

/** Spends the code and stores its tokens in one transaction, so that after an outage the code can be sent again. */
export async function settleRedemption(): Promise<void> {
  const { scope, redemption, grant, error } = current();
  if (!redemption || error) return;
  const { spend, writes } = redemption;
  async function spendAndWrite(inner: Scope): Promise<boolean> {
    if (!(await spend(inner))) return false;
    for (const write of writes) await write(inner);
    return true;
  }
  if (await (writes.length > 0 ? transact(scope, spendAndWrite) : spend(scope))) return;
  if (grant) await endGrant(grant.id);
  throw new errors.InvalidGrant('another request redeemed the code at the same moment');
}
