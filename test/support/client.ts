import { once } from 'node:events';
import { WebSocket } from 'ws';

/** A plain WebSocket client that keeps every message until a test takes it. */
export class TestClient {
  inbox = [];
  socket;
  /** Resolves to the close code. */
  closed;
  #wake = new Set();
  #nextId = 0;

  static async connect(url, options = {}) {
    const client = new TestClient();
    client.socket = new WebSocket(url, { perMessageDeflate: false, ...options });
    client.socket.on('message', (data) => {
      client.inbox.push(JSON.parse(data.toString()));
      for (const wake of [...client.#wake]) wake();
    });
    client.closed = new Promise((resolve) => client.socket.on('close', resolve));
    await once(client.socket, 'open');
    client.socket.on('error', () => {});
    return client;
  }

  send(...message) {
    this.socket.send(JSON.stringify(message));
  }

  /** Waits for the first message that fits, and takes it from the inbox. */
  take(fits, timeout = 20_000, wanted = fits) {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#wake.delete(look);
        const newest = this.inbox.slice(-10).map((message) => JSON.stringify(message).slice(0, 200));
        reject(new Error(`no message fits ${wanted}; the inbox has ${this.inbox.length}, ending in ${newest}`));
      }, timeout);
      const look = () => {
        const index = this.inbox.findIndex(fits);
        if (index < 0) return;
        clearTimeout(timer);
        this.#wake.delete(look);
        resolve(this.inbox.splice(index, 1)[0]);
      };
      this.#wake.add(look);
      look();
    });
  }

  /** The next message of this verb, with this id if one is given. */
  next(verb, id) {
    const fits = (message) => message[0] === verb && (id === undefined || message[1] === id);
    return this.take(fits, undefined, `${verb} ${id ?? ''}`);
  }

  /** Takes the events that have arrived for a subscription so far. */
  received(id) {
    const isEvent = (message) => message[0] === 'EVENT' && message[1] === id;
    const events = this.inbox.filter(isEvent).map((message) => message[2]);
    this.inbox = this.inbox.filter((message) => !isEvent(message));
    return events;
  }

  /** Resolves to `[accepted, reason]`. */
  async publish(event) {
    this.send('EVENT', event);
    return (await this.next('OK', event.id)).slice(2);
  }

  /** Publishes all at once, and throws unless each is accepted. */
  async store(...events) {
    for (const [accepted, reason] of await Promise.all(events.map((event) => this.publish(event)))) {
      if (!accepted) throw new Error(`not stored: ${reason}`);
    }
  }

  /** Opens a subscription. Resolves at EOSE with `events` and `hints`, or at CLOSED with `closed`, the reason. */
  async subscribe(id, ...filters) {
    this.send('REQ', id, ...filters);
    const isEnd = (message) => (message[0] === 'EOSE' || message[0] === 'CLOSED') && message[1] === id;
    const [verb, , detail] = await this.take(isEnd);
    return verb === 'EOSE'
      ? { events: this.received(id), hints: detail }
      : { events: this.received(id), closed: detail };
  }

  /** The stored events. Throws with the reason on CLOSED. */
  async query(...filters) {
    const id = `query-${this.#nextId++}`;
    const { events, closed } = await this.subscribe(id, ...filters);
    if (closed !== undefined) throw new Error(closed);
    this.send('CLOSE', id);
    return events;
  }

  /** The COUNT's object. Throws with the reason on CLOSED. */
  async count(...filters) {
    const id = `count-${this.#nextId++}`;
    this.send('COUNT', id, ...filters);
    const [verb, , detail] = await this.take((message) => message[1] === id);
    if (verb !== 'COUNT') throw new Error(detail);
    return detail;
  }

  close() {
    this.socket.terminate();
  }
}
