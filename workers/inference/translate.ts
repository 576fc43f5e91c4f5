import { stringifyExact } from "../../schema/json.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";
import { MIB } from "../../schema/units.ts";
import type { Stamp, StreamConverter, Translation } from "../dialects/dialect.ts";
import { EventConversion } from "../dialects/event-conversion.ts";
import type { EdgeContext } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import type { Presenter } from "./presenter.ts";
import { serveText } from "./serve.ts";

const MAX_REPLY_BYTES = 16 * MIB;

const encoder = new TextEncoder();

export function stampOf(c: EdgeContext): Stamp {
  return { id: c.get("requestId"), arrivedMs: Date.now(), now: Date.now };
}

/** Serves a request of another dialect. */
export function serveTranslated(c: EdgeContext, translation: Translation): Promise<Response> {
  const { route, ignored, capMaxTokens } = translation;
  const streams = translation.fields.stream === true;
  const fields = streams ? { ...translation.fields, stream_options: { include_usage: true } } : translation.fields;
  const body = encoder.encode(stringifyExact(fields));
  c.set("ignored", ignored);
  return serveText(c, { route, body, fields, capMaxTokens }, streams ? streamed(translation) : whole(translation));
}

function whole({ whole, errorBody }: Translation): Presenter {
  return {
    contentType: "application/json",
    filler: () => " ",
    inBand: (error) => JSON.stringify(errorBody(error)),
    async present(response) {
      const reply = await readBody(response, MAX_REPLY_BYTES)
        .then(parseBody)
        .catch(() => null);
      if (!reply) throw brokenReply("it was cut short, or is too long to convert unstreamed");
      return new Response(stringifyExact(whole(reply)), { headers: response.headers });
    },
  };
}

function streamed({ streamType, stream }: Translation): Presenter {
  const converter = stream();
  return {
    contentType: streamType,
    filler: () => converter.keepAlive(),
    inBand: (error) => converter.fail(error),
    convert: (body, writable) => convert(body, writable, converter),
  };
}

/** Reads no faster than the client does, and writes once for each read, so chunks merge under load and never at rest. */
async function convert(body: ReadableStream, writable: WritableStream, converter: StreamConverter): Promise<void> {
  const reader = body.getReader();
  const writer = writable.getWriter();
  const decoder = new TextDecoder();
  const events = new EventConversion(converter);
  try {
    while (!events.over) {
      const read = await reader.read().catch(() => null);
      const text = read && !read.done ? events.feed(decoder.decode(read.value, { stream: true })) : events.cut();
      if (text !== "") await writer.write(encoder.encode(text));
    }
    await writer.close();
  } finally {
    await reader.cancel();
  }
}
