import { type EngineRoute, type HeadMessage, headMessage } from "../../schema/tunnel/messages.ts";

type ContentType = HeadMessage["content_type"];

const OTHER_SPELLINGS = new Map<string, ContentType>([
  ["text/plain", "text/plain; charset=utf-8"],
  ["text/srt", "text/plain; charset=utf-8"],
  ["application/x-subrip", "text/plain; charset=utf-8"],
  ["text/vtt", "text/vtt; charset=utf-8"],
  ["audio/mp3", "audio/mpeg"],
  ["audio/wave", "audio/wav"],
  ["audio/x-wav", "audio/wav"],
  ["audio/x-flac", "audio/flac"],
]);

/**
 * The type under which a cloud's reply is passed on unread, from the same list that a host must choose from. Null for
 * a reply that is to be read: JSON, events, and a web page, which tells of a wrong address.
 */
export function fileTypeOf(route: EngineRoute, contentType: string): ContentType | null {
  if (route !== "/audio/speech" && route !== "/audio/transcriptions") return null;
  const stated = contentType.replace(/;.*/, "").trim().toLowerCase();
  if (/json|html|event-stream/.test(stated)) return null;
  const listed = headMessage.shape.content_type.options.find((type) => type === stated);
  return listed ?? OTHER_SPELLINGS.get(stated) ?? "application/octet-stream";
}
