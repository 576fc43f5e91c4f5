import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const NEIGHBOUR_CHECK_MS = 20;

export function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "latin1"));
  } catch {
    return false;
  }
}

/** A claim is a file of "GPU MiB" lines, named after the process that must live for it to count. */
export function writeClaim(folder: string, pid: number, mibByGpu: [number, number][]): void {
  const draft = join(folder, `claim-${pid}`);
  writeFileSync(draft, mibByGpu.map((claim) => `${claim.join(" ")}\n`).join(""));
  renameSync(draft, join(folder, "claims", String(pid)));
}

/** One engine's share of the GPUs that all stand-ins in a folder compete for. */
export class FakeGpus {
  /** Empty on a host without GPUs. */
  readonly visible: number[];
  readonly #folder: string;
  readonly #pid: number;
  readonly #totalsMib: number[];
  #busy = false;
  #neighbours = { busy: false, checkedMs: -Infinity };

  constructor(folder: string, pid: number) {
    this.#folder = folder;
    this.#pid = pid;
    this.#totalsMib = JSON.parse(readFileSync(join(folder, "gpus.json"), "utf8"));
    const named = process.env.CUDA_VISIBLE_DEVICES?.split(",");
    this.visible = [...this.#totalsMib.keys()].filter((gpu) => named?.includes(String(gpu)) ?? true);
  }

  totalMib(gpu: number): number {
    return this.#totalsMib[gpu]!;
  }

  freeMib(gpu: number): number {
    const claims = this.#live("claims").flatMap((pid) => this.#claimsOf(pid));
    return claims.reduce((free, [index, mib]) => (index === gpu ? free - mib! : free), this.totalMib(gpu));
  }

  /** False if it does not fit. Claiming before checking means that two engines can never both win a race. */
  hold(mib: number): boolean {
    const share = Math.ceil(mib / this.visible.length);
    writeClaim(
      this.#folder,
      this.#pid,
      this.visible.map((gpu) => [gpu, share]),
    );
    return this.visible.every((gpu) => this.freeMib(gpu) >= 0);
  }

  setBusy(busy: boolean): void {
    if (busy === this.#busy) return;
    this.#busy = busy;
    const marker = join(this.#folder, "busy", String(this.#pid));
    if (busy) writeFileSync(marker, "");
    else rmSync(marker);
  }

  anyBusy(): boolean {
    if (performance.now() - this.#neighbours.checkedMs > NEIGHBOUR_CHECK_MS) {
      const shares = (pid: number) => this.#claimsOf(pid).some(([gpu]) => this.visible.includes(gpu!));
      const busy = this.#live("busy").some((pid) => pid !== this.#pid && shares(pid));
      this.#neighbours = { busy, checkedMs: performance.now() };
    }
    return this.#neighbours.busy;
  }

  #live(kind: "claims" | "busy"): number[] {
    return readdirSync(join(this.#folder, kind)).map(Number).filter(isAlive);
  }

  #claimsOf(pid: number): number[][] {
    const lines = readFileSync(join(this.#folder, "claims", String(pid)), "utf8").split("\n");
    return lines.filter(Boolean).map((line) => line.split(" ").map(Number));
  }
}
