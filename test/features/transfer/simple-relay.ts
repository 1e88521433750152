import { once } from 'node:events';
import { createServer } from 'node:http';
import { matchFilter, matchFilters } from 'nostr-tools/filter';
import { WebSocketServer } from 'ws';

/**
 * Another operator's relay, on loopback: NIP-01 alone, with a cap on each answer that it does not disclose. It takes
 * every event as it comes, and sends ephemeral ones back to their sender too.
 */
export class SimpleRelay {
  events = new Map();
  /** Every message that it was sent. */
  heard = [];
  connections = 0;
  cap = 500;
  /** What it does about NEG-OPEN: `notice`, `silence` or `hang up`. */
  onUnknown = 'notice';
  information = { supported_nips: [1, 9, 11] };
  /** Returns a reason to refuse a message. One that starts with `NOTICE ` is sent as that alone. */
  refuse = () => undefined;
  port = 0;
  #subscriptions = new Map();
  #server;

  static async start(settings = {}) {
    const relay = Object.assign(new SimpleRelay(), settings);
    await relay.listen();
    return relay;
  }

  get url() {
    return `ws://127.0.0.1:${this.port}`;
  }

  get subscriptions() {
    return [...this.#subscriptions.values()].reduce((sum, open) => sum + open.size, 0);
  }

  async listen() {
    this.#server = createServer((_request, response) => response.end(JSON.stringify(this.information)));
    new WebSocketServer({ server: this.#server }).on('connection', (socket) => {
      this.connections++;
      this.#subscriptions.set(socket, new Map());
      socket.on('close', () => this.#subscriptions.delete(socket)).on('error', () => {});
      socket.on('message', (data) => this.#handle(socket, JSON.parse(data)));
    });
    await once(this.#server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = this.#server.address().port;
  }

  /** Keeps its events and its port for the next `listen`. */
  async stop() {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    for (const socket of this.#subscriptions.keys()) socket.terminate();
    this.#subscriptions.clear();
    this.#server.closeAllConnections();
    await closed;
  }

  /** Leaves its connections open, and stops reading from them. */
  freeze() {
    for (const socket of this.#subscriptions.keys()) socket.pause();
  }

  add(...events) {
    for (const event of events) {
      if (event.kind < 20000 || event.kind >= 30000) this.events.set(event.id, event);
      for (const [socket, open] of this.#subscriptions) {
        for (const [id, filters] of open) {
          if (!socket.isPaused && matchFilters(filters, event)) socket.send(JSON.stringify(['EVENT', id, event]));
        }
      }
    }
  }

  timesSent(event) {
    return this.heard.filter(([verb, sent]) => verb === 'EVENT' && sent.id === event.id).length;
  }

  query(filter) {
    return [...this.events.values()]
      .filter((event) => matchFilter(filter, event))
      .sort((a, b) => b.created_at - a.created_at)
      .slice(0, Math.min(filter.limit ?? this.cap, this.cap));
  }

  #handle(socket, message) {
    const send = (...answer) => socket.send(JSON.stringify(answer));
    const [verb, subject, ...filters] = message;
    this.heard.push(message);
    const reason = this.refuse(message);
    if (reason?.startsWith('NOTICE ')) {
      send('NOTICE', reason.slice(7));
    } else if (verb === 'EVENT') {
      const isKnown = this.events.has(subject.id);
      send('OK', subject.id, !reason, reason ?? (isKnown ? 'duplicate: known' : ''));
      if (!reason && !isKnown) this.add(subject);
    } else if (verb === 'REQ' && reason) {
      send('CLOSED', subject, reason);
    } else if (verb === 'REQ') {
      for (const event of filters.flatMap((filter) => this.query(filter))) send('EVENT', subject, event);
      send('EOSE', subject);
      this.#subscriptions.get(socket)?.set(subject, filters);
    } else if (verb === 'CLOSE') {
      this.#subscriptions.get(socket)?.delete(subject);
    } else if (this.onUnknown === 'notice') {
      send('NOTICE', 'ERROR: unknown command');
    } else if (this.onUnknown === 'hang up') {
      socket.close();
    }
  }
}
