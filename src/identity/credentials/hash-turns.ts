import pLimit, { type LimitFunction } from 'p-limit';

/** Token signing shares libuv's four threads with the hashes, and must always find one free. */
const MAX_TURNS = 3;
/** About how many of the latest checks decide whether there is a flood. */
const REMEMBERED_CHECKS = 20;

type Work<T> = () => Promise<T>;

/** Decides how many password hashes are computed at once. */
export class HashTurns {
  readonly #all: LimitFunction;
  readonly #costly: LimitFunction;
  /** It holds back only where that frees a core: a check that waits here is overtaken by every other hash. */
  readonly #checks = pLimit(Infinity);
  readonly #checksInFlood: number;
  #shareWrong = 0;

  constructor(cores: number) {
    const turns = Math.min(cores, MAX_TURNS);
    this.#all = pLimit(turns);
    this.#costly = pLimit(Math.max(turns - 1, 1));
    this.#checksInFlood = cores > 1 && cores <= MAX_TURNS ? cores - 1 : Infinity;
  }

  get inHand(): { running: number; waiting: number } {
    const waiting = this.#all.pendingCount + this.#costly.pendingCount + this.#checks.pendingCount;
    return { running: this.#all.activeCount, waiting };
  }

  take<T>(work: Work<T>): Promise<T> {
    return this.#all(work);
  }

  /** Leaves one of the turns to everyone else, if there is more than one. */
  takeCostly<T>(work: Work<T>): Promise<T> {
    return this.#costly(() => this.take(work));
  }

  /** While most passwords are wrong, checks leave a core free, or every other request would wait for one. */
  takeForCheck(matches: Work<boolean>): Promise<boolean> {
    return this.#checks(async () => {
      const isRight = await this.take(matches);
      this.#shareWrong += (Number(!isRight) - this.#shareWrong) / REMEMBERED_CHECKS;
      this.#checks.concurrency = this.#shareWrong > 0.5 ? this.#checksInFlood : Infinity;
      return isRight;
    });
  }
}
