import { NEVER } from '@sealane/wire';
import { currentTime, MAX_TIMER_DELAY } from '../clock.ts';

/** Something to wake. The queue owns both fields, which start as NEVER and -1. */
export interface Alarm {
  alarmTime: number;
  heapIndex: number;
  /** May come early. The alarm is no longer set. */
  ring(now: number): void;
}

/**
 * A binary heap of alarms behind one Node timer. Most packets move a deadline later, and that costs
 * one comparison: the alarm stays where it is, rings early, and is set again then.
 */
export class TimerQueue {
  readonly #heap: Alarm[] = [];
  #timer: NodeJS.Timeout | undefined;
  #timerTime = NEVER;

  /** Makes the alarm ring at `time` or before. */
  set(alarm: Alarm, time: number): void {
    if (time >= alarm.alarmTime) return;
    alarm.alarmTime = time;
    this.#rise(alarm, alarm.heapIndex < 0 ? this.#heap.length : alarm.heapIndex);
    if (time < this.#timerTime) this.#startTimer();
  }

  cancel(alarm: Alarm): void {
    if (alarm.heapIndex < 0) return;
    this.#remove(alarm);
    if (this.#heap.length === 0) this.#startTimer();
  }

  readonly #ringDue = (): void => {
    const now = currentTime();
    const due: Alarm[] = [];
    while (this.#heap.length > 0 && this.#heap[0].alarmTime <= now) {
      due.push(this.#heap[0]);
      this.#remove(this.#heap[0]);
    }
    this.#startTimer();
    for (const alarm of due) alarm.ring(now);
  };

  #startTimer(): void {
    clearTimeout(this.#timer);
    this.#timerTime = this.#heap[0]?.alarmTime ?? NEVER;
    if (this.#timerTime === NEVER) return;
    const delay = Math.max(1, Math.ceil(this.#timerTime - currentTime()));
    this.#timer = setTimeout(this.#ringDue, Math.min(delay, MAX_TIMER_DELAY));
  }

  #remove(alarm: Alarm): void {
    const last = this.#heap.pop() as Alarm;
    if (last !== alarm) {
      this.#sink(last, alarm.heapIndex);
      this.#rise(last, last.heapIndex);
    }
    alarm.heapIndex = -1;
    alarm.alarmTime = NEVER;
  }

  #rise(alarm: Alarm, start: number): void {
    let index = start;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (this.#heap[parent].alarmTime <= alarm.alarmTime) break;
      this.#place(this.#heap[parent], index);
      index = parent;
    }
    this.#place(alarm, index);
  }

  #sink(alarm: Alarm, start: number): void {
    const heap = this.#heap;
    let index = start;
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && heap[child + 1].alarmTime < heap[child].alarmTime) child++;
      if (heap[child].alarmTime >= alarm.alarmTime) break;
      this.#place(heap[child], index);
      index = child;
    }
    this.#place(alarm, index);
  }

  #place(alarm: Alarm, index: number): void {
    this.#heap[index] = alarm;
    alarm.heapIndex = index;
  }
}
