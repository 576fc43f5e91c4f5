import { expect, vi } from "vitest";
import type { RequestDetail } from "../../schema/request-record.ts";
import { StandInCloud } from "../stand-ins/cloud.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";
import { Fleet } from "./fleet.ts";

/** A token in costs 1 millionth, and a token out 2. */
export const PRICES = { input: 1_000_000, cached: 500_000, output: 2_000_000, image: 40_000, audio_minute: 6000 };
/** Both answer chats at `PRICES`. */
export const MODELS = ["on-host", "on-cloud"] as const;

/** A fleet of one host and one cloud, whose models have prices. */
export class PricedFleet extends Fleet {
  readonly cloud = new StandInCloud();
  #engine: ExternalEngine | undefined;

  constructor() {
    super({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
  }

  async setUp(): Promise<void> {
    [this.#engine] = await Promise.all([startExternalEngine(), this.cloud.start(), this.start()]);
    const media = ["image", "speech", "transcription"].map((type) => ({ name: type, type }));
    const models = [{ name: "on-cloud" }, ...media];
    await this.admin("POST", "/providers", { name: "cloud", kind: "cloud", base_url: this.cloud.baseUrl, models });
    const hosted = { name: "on-host", engine: "external", url: this.#engine.url, parallel: 64 };
    await this.addHost({ name: "host", models: [hosted] });
    for (const { name } of [hosted, ...models]) await this.admin("PUT", `/models/${name}`, { prices: PRICES });
  }

  override async stop(): Promise<void> {
    this.cloud.stop();
    await Promise.all([super.stop(), this.#engine?.stop()]);
  }

  addKey(fields: object = {}): Promise<{ id: string; key: string }> {
    return this.admin("POST", "/keys", { name: "test", ...fields });
  }

  /** Waits until the response's record has been written, and matches `expected`. */
  async recordOf({ headers }: Response, expected: object = {}): Promise<RequestDetail> {
    const id = headers.get("x-request-id");
    const matching = async () => {
      const record = await (await this.call("GET", `/admin/v1/requests/${id}`)).json();
      expect(record).toMatchObject({ id, ...expected });
      return record as RequestDetail;
    };
    // Not `expect.poll`, which loses its test when a concurrent one ends.
    return vi.waitFor(matching, { timeout: 30_000 });
  }

  /** The status, once the reply has been read to its end. */
  async ask(key: string, model: string, fields: object = {}): Promise<number> {
    const response = await this.chat(model, fields, { key });
    await response.arrayBuffer();
    return response.status;
  }
}
