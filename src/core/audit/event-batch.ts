import pLimit from 'p-limit';
import type { Database } from '../../platform/database/connect.ts';
import { type AuditEvent, MAX_TEXT_LENGTH, recordEvents } from './audit.ts';
import { EVENT_TYPES, type EventType } from './event-types.ts';

/** Different events of one type between two writes. Anybody can cause a failure, so those get less room. */
const ROOM = { failure: 100, success: 5000 };

interface Counted {
  event: AuditEvent;
  count: number;
}

/** For events that come too fast for a write each. Equal ones become one event with a count. */
export class EventBatch {
  readonly #turn = pLimit(1);
  #waiting = new Map<EventType, Map<string, Counted>>();

  constructor(private readonly db: Database) {}

  add(event: AuditEvent): void {
    this.#count({ date: new Date(), ...event, user_agent: event.user_agent?.slice(0, MAX_TEXT_LENGTH) }, 1);
  }

  /** Resolves once all that was added before is in the log. What cannot be written now waits for the next time. */
  write(): Promise<void> {
    return this.#turn(() => this.#writeWaiting());
  }

  async #writeWaiting(): Promise<void> {
    const taken = [...this.#waiting.values()].flatMap((ofType) => [...ofType.values()]);
    this.#waiting = new Map();
    const events = taken
      .map(({ event, count }) => (count > 1 ? { ...event, details: { ...event.details, count } } : event))
      .sort((one, other) => Number(one.date) - Number(other.date));
    try {
      await recordEvents(this.db, events);
    } catch (error) {
      for (const { event, count } of taken) this.#count(event, count);
      throw error;
    }
  }

  #count(given: AuditEvent, times: number): void {
    const { type, date } = given;
    const ofType = this.#waiting.get(type) ?? new Map<string, Counted>();
    this.#waiting.set(type, ofType);

    const keyOf = (event: AuditEvent): string => JSON.stringify({ ...event, date: undefined });
    const room = EVENT_TYPES[type].category.endsWith('.fail') ? ROOM.failure : ROOM.success;
    const fits = ofType.size < room || ofType.has(keyOf(given));
    const event = fits ? given : { type, date, description: 'More events of this type than are logged one by one' };
    const key = keyOf(event);
    const counted = ofType.get(key) ?? { event, count: 0 };
    counted.count += times;
    ofType.set(key, counted);
  }
}
