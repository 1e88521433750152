import { monotonicNow } from '../../clock.ts';
import type { Credentials } from './credentials.ts';
import { NodeClient, type Reply, type Request } from './node-client.ts';

/** Silence is counted in ticks, not read from the clock, so that a pause of this process is not held against a node. */
const TICK_MS = 250;
const TICKS_BEFORE_PROBE = 6;
const TICKS_FOR_PROBE = 12;
const PROBE_INTERVAL_MS = 1000;
/** Asks for cluster health, because a node that is cut off from the others still answers about itself. */
const PROBE: Request = { method: 'GET', path: '/_cluster/health?cluster_manager_timeout=1s', deadline: Infinity };

/** A node answered neither its requests nor a probe. */
export class SilentNodeError extends Error {}

/** One OpenSearch node, and what is known of its health. */
export class ClusterNode {
  /** A node that has failed is asked last, until a probe finds it well. */
  isSuspect = false;
  private readonly host: string;
  private readonly client: NodeClient;
  /** Has sockets of its own, since the others may be dead or all in use. */
  private readonly prober: NodeClient;
  private readonly timer: NodeJS.Timeout;
  private silentTicks = 0;
  private probeTicks = 0;
  private probedAt = 0;

  constructor(url: URL, credentials: Credentials) {
    this.host = url.host;
    this.client = new NodeClient(url, credentials);
    this.prober = new NodeClient(url, credentials);
    this.timer = setInterval(() => this.watch(), TICK_MS).unref();
  }

  async send(request: Request): Promise<Reply> {
    const reply = await this.client.send(request);
    this.silentTicks = 0;
    return reply;
  }

  probe(): void {
    if (this.prober.isBusy || monotonicNow() < this.probedAt + PROBE_INTERVAL_MS) return;
    this.probeTicks = 0;
    this.prober
      .send(PROBE)
      .then(({ status }) => {
        this.isSuspect = status >= 500;
        this.silentTicks = 0;
      })
      .catch(() => {
        this.isSuspect = true;
        if (this.silentTicks >= TICKS_BEFORE_PROBE) this.dropSockets();
      })
      .finally(() => {
        this.probedAt = monotonicNow();
        this.endProbe();
      });
  }

  close(reason: Error): void {
    clearInterval(this.timer);
    this.silentTicks = 0;
    this.client.reset(reason);
    this.endProbe();
  }

  /** A node that is only slow answers the probe, so a long request is safe. */
  private watch(): void {
    this.silentTicks = this.client.isBusy ? this.silentTicks + 1 : 0;
    if (this.prober.isBusy && ++this.probeTicks === TICKS_FOR_PROBE) this.endProbe();
    else if (this.silentTicks >= TICKS_BEFORE_PROBE) this.probe();
  }

  private endProbe(): void {
    this.prober.reset(new Error('the probe got no answer'));
  }

  /** Otherwise each dead socket would cost a request its whole time limit. */
  private dropSockets(): void {
    this.client.reset(new SilentNodeError(`the OpenSearch node at ${this.host} has gone silent`));
    this.silentTicks = 0;
  }
}
