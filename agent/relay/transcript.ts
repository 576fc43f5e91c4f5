import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { parseObject } from "../../schema/json.ts";
import { brokenReply, engineError, webPage } from "../../schema/reply/engine-error.ts";
import type { ClientRequest } from "./client-request.ts";

export type TextFormat = "text" | "srt" | "vtt";

const seconds = z.number().min(0).max(1e7);
const segmentList = z.array(z.object({ start: seconds, end: seconds, text: z.string() }));
const jsonString = /^"(?:[^"\\\n]|\\.)*"$/;

/** Null for a request whose reply is not a transcript in plain text. */
export function textFormat({ route, fields: { response_format: format } }: ClientRequest): TextFormat | null {
  return route === "/audio/transcriptions" && (format === "text" || format === "srt" || format === "vtt")
    ? format
    : null;
}

export function needsSegments(request: ClientRequest): boolean {
  return (textFormat(request) ?? "text") !== "text";
}

/** A transcript in the format that was asked for, whether the engine answered in that format or in JSON. */
export function transcriptAs(format: TextFormat, reply: string, contentType: string): string {
  if (/^\s*<(!doctype|html)/i.test(reply)) throw webPage();
  // A Python server that returns a string has it quoted by its framework.
  if (contentType.includes("json") && jsonString.test(reply)) return String(JSON.parse(reply));
  const json = parseObject(reply);
  if (!json) return reply;
  if (json.error) throw engineError(reply, null);
  if (typeof json.text !== "string") throw brokenReply("the engine's answer holds no transcript");
  if (format === "text") return `${json.text.trim()}\n`;
  const segments = segmentList.safeParse(json.segments ?? (json.text.trim() === "" ? [] : null)).data;
  if (!segments) {
    const message = `This model's server gives no times, which ${format} needs. Ask for text or json.`;
    throw new ApiError(400, "no_segments", message, { param: "response_format" });
  }
  const cues = segments
    .map((segment) => ({ ...segment, text: cueText(segment.text, format) }))
    .filter(({ text }) => text !== "")
    .map(({ start, end, text }, index) => {
      const cue = `${timestamp(start, format)} --> ${timestamp(end, format)}\n${text}\n\n`;
      return format === "srt" ? `${index + 1}\n${cue}` : cue;
    });
  return (format === "vtt" ? "WEBVTT\n\n" : "") + cues.join("");
}

/** A blank line would end the cue, and WebVTT reads tags. */
function cueText(text: string, format: TextFormat): string {
  const lines = text.split(/[\r\n]/).map((line) => line.trim());
  const joined = lines.filter(Boolean).join("\n");
  return format === "vtt" ? joined.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;") : joined;
}

function timestamp(atSeconds: number, format: TextFormat): string {
  const ms = Math.round(atSeconds * 1000);
  const pad = (value: number, digits = 2): string => String(Math.floor(value)).padStart(digits, "0");
  const clock = [ms / 3_600_000, (ms / 60_000) % 60, (ms / 1000) % 60].map((part) => pad(part)).join(":");
  return `${clock}${format === "srt" ? "," : "."}${pad(ms % 1000, 3)}`;
}
