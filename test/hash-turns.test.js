import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { test } from 'node:test';
import { setImmediate as settled } from 'node:timers/promises';
import { HashTurns } from '../src/identity/credentials/hash-turns.ts';
import { hashesInHand, hashPassword, verifyPassword } from '../src/identity/credentials/password-hash.ts';
import { times } from './support/servers.js';

const check = (turns, count, isRight) => times(count, () => turns.takeForCheck(async () => isRight));

/** What is running and waiting while these ways of taking a turn are all held up. */
async function inHandWith(turns, ways) {
  const { promise, resolve } = Promise.withResolvers();
  const taken = ways.map((way) => turns[way](() => promise));
  await settled();
  const { inHand } = turns;
  resolve(false);
  await Promise.all(taken);
  return inHand;
}

const FIVE_CHECKS = Array(5).fill('takeForCheck');

for (const [cores, usual, inFlood] of [
  [1, 1, 1],
  [2, 2, 1],
  [3, 3, 2],
  [16, 3, 3],
]) {
  test(`on ${cores} cores ${usual} checks run at once, and ${inFlood} while most passwords are wrong`, async () => {
    const turns = new HashTurns(cores);
    await check(turns, 5, false);
    assert.deepEqual(await inHandWith(turns, FIVE_CHECKS), { running: usual, waiting: 5 - usual });
    await check(turns, 1000, false);
    assert.deepEqual(await inHandWith(turns, FIVE_CHECKS), { running: inFlood, waiting: 5 - inFlood });
    await check(turns, 15, true);
    assert.equal((await inHandWith(turns, FIVE_CHECKS)).running, usual);
  });
}

test('checks keep their place before later hashes, unless holding them back frees a core', async () => {
  for (const [cores, wrong] of [
    [2, 0],
    [1, 100],
    [4, 100],
  ]) {
    const [turns, order] = [new HashTurns(cores), []];
    await check(turns, wrong, false);
    const { promise, resolve } = Promise.withResolvers();
    const checks = times(4, () => turns.takeForCheck(() => order.push('check') && promise));
    await settled();
    const later = turns.take(async () => order.push('later'));
    resolve(true);
    await Promise.all([checks, later]);
    assert.deepEqual(order, ['check', 'check', 'check', 'check', 'later']);
  }
});

test('in a flood, costly hashes still leave a turn to other checks', async () => {
  const turns = new HashTurns(2);
  await check(turns, 100, false);
  const { promise, resolve } = Promise.withResolvers();
  const costly = times(3, () => turns.takeCostly(() => promise));
  assert.deepEqual(await check(turns, 1, true), [true]);
  assert.deepEqual(turns.inHand, { running: 1, waiting: 2 });
  resolve();
  await costly;
});

test('a hash that fails gives its turn back', async () => {
  const turns = new HashTurns(1);
  await assert.rejects(
    turns.takeForCheck(() => Promise.reject(new Error('no memory'))),
    /no memory/,
  );
  assert.deepEqual(await check(turns, 1, true), [true]);
});

test('wrong passwords for known and unknown logins both count towards a flood', async () => {
  const hash = await hashPassword('right');
  for (const stored of [hash, undefined]) await times(8, () => verifyPassword(stored, 'wrong'));
  const verdicts = times(4, () => verifyPassword(hash, 'right'));
  await settled();
  assert.equal(hashesInHand().running, Math.min(Math.max(availableParallelism() - 1, 1), 3));
  assert.deepEqual(await verdicts, Array(4).fill({ matches: true }));
});
