import { expect, test } from "vitest";
import type { Actor, Role } from "../../schema/access.ts";
import type { EventItem } from "../../schema/admin.ts";
import type { Answer } from "../../schema/host-care.ts";
import { LiveClose } from "../../schema/live.ts";
import { lane, published, storedHost } from "../fleet/test-hosts.ts";
import { Board } from "./board.ts";
import { LogTail } from "./log-tail.ts";
import { type News, Viewer } from "./viewer.ts";

const QUIET: News = { events: [], stale: [], requesters: new Set() };

function watch(board: Board, role: Role, { acks = true } = {}) {
  const actor: Actor = { id: "ada", name: "Ada", role, userId: "ada", teamIds: [] };
  const page = { texts: [] as string[], code: 0, last: () => JSON.parse(page.texts.at(-1)!) };
  const viewer = new Viewer(actor, {
    send: (text) => page.texts.push(text),
    close: (code) => {
      page.code = code;
    },
  });
  const show = (now: number, news: Partial<News> = {}) => {
    viewer.show(board.view(viewer.scope), { ...QUIET, ...news }, now);
    if (acks) viewer.hear(JSON.stringify({ type: "ack", seq: page.last().seq }));
  };
  show(0);
  return Object.assign(page, { show });
}

function frame(board: Board, changes: Partial<Parameters<Board["take"]>[0]>): boolean {
  board.take({ providers: null, hosts: [], cloudIds: [], ...changes });
  return board.advance();
}

function largeFleet() {
  const ids = Array.from({ length: 100 }, (_, index) => `host_${String(index).padStart(28, "0")}`);
  const models = Array.from({ length: 10 }, (_, index) => `model-${index}`);
  const board = new Board();
  frame(board, { providers: ids.map((id) => storedHost(id)), hosts: ids.map((id) => published(id, models)) });
  const busy = (running: number) =>
    ids.map((id) => published(id, models, { lanes: models.map((model) => lane(model, { running })) }));
  return { board, busy };
}

test("with 100 hosts and 1,000 lanes, an update is as small as what changed", () => {
  const { board, busy } = largeFleet();
  const page = watch(board, "admin");
  expect(frame(board, { hosts: busy(0) })).toBe(false);
  page.show(1000);
  expect(page.texts).toHaveLength(1);
  frame(board, { hosts: busy(1).slice(0, 1) });
  page.show(2000);
  frame(board, { hosts: busy(2) });
  page.show(3000);
  const [snapshot, one, all] = page.texts.map(({ length }) => length);
  expect([snapshot! < 1_000_000, one! < 400, all! < 30_000]).toEqual([true, true, true]);
});

test("a quiet fleet sends heartbeats, and a page that acknowledges none is closed", () => {
  const board = new Board();
  const [reading, stuck] = [watch(board, "admin"), watch(board, "admin", { acks: false })];
  for (let now = 1000; now <= 100_000; now += 1000) for (const page of [reading, stuck]) page.show(now);
  expect([reading.texts.length, reading.code]).toEqual([21, 0]);
  expect([stuck.texts.length, stuck.code]).toEqual([15, LiveClose.tooSlow]);
});

test("a page that does not read is closed sooner when its messages are large", () => {
  const { board, busy } = largeFleet();
  const page = watch(board, "admin", { acks: false });
  for (let second = 1; second <= 14; second++) {
    frame(board, { hosts: second % 2 ? busy(0).map((host) => ({ ...host, deployments: [], lanes: [] })) : busy(0) });
    page.show(second * 1000);
  }
  expect(page.code).toBe(LiveClose.tooSlow);
});

test("an owner is shown their own hosts, events and requests, until a host changes hands; a member no host", () => {
  const board = new Board();
  frame(board, { providers: [storedHost("hers", { owner_id: "ada" }), storedHost("other", { owner_id: "bo" })] });
  const [owner, member] = [watch(board, "host_owner"), watch(board, "member")];
  expect([Object.keys(owner.last().providers), member.last().providers]).toEqual([["hers"], {}]);

  frame(board, { hosts: [published("other", ["m"])] });
  const events = ["hers", "other"].map((provider_id) => ({ provider_id }) as EventItem);
  owner.show(1000, { events, requesters: new Set(["bo", null]) });
  member.show(1000, { events, requesters: new Set(["ada"]) });
  expect(owner.last()).toEqual({ type: "update", seq: 2, at: expect.any(String), events: [{ provider_id: "hers" }] });
  expect(member.last()).toEqual({ type: "update", seq: 2, at: expect.any(String), stale: ["requests"] });

  frame(board, { providers: [storedHost("hers", { owner_id: "bo" })] });
  owner.show(2000);
  expect(owner.last().providers).toEqual({ hers: [] });
});

test("coordinators are asked for heartbeats in turn, a few at a time", () => {
  const { board } = largeFleet();
  const rounds = [0, 1000, 2000, 3000, 4000, 5000].map((now) => board.due(now).map(({ id }) => id));
  expect(rounds.map(({ length }) => length)).toEqual([25, 25, 25, 25, 0, 25]);
  expect(new Set(rounds.flat()).size).toBe(100);
});

test("a log is followed from its cursor, and an error is said once", async () => {
  const tail = new LogTail({ provider_id: "h", model: "m" }, null);
  const page = (lines: string[], cursor: number): Answer => ({ type: "logs", lines, cursor, gap: false, more: false });
  const away: Answer = { type: "error", code: "failed", message: "away" };
  const seen = [];
  for (const answer of [page(["a"], 1), page([], 1), away, away, page([], 1), page(["b"], 2)]) {
    await tail.poll(async (after) => (after === (seen.length === 0 ? null : 1) ? answer : Promise.reject()));
    const log = tail.take();
    seen.push(log && ("error" in log ? log.error : log.lines));
  }
  expect(seen).toEqual([["a"], null, "away", null, [], ["b"]]);
});
