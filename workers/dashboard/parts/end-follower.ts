import { type UIEvent, useCallback, useLayoutEffect, useRef } from "react";

const AT_END_PX = 24;

/** Props that keep a box scrolled to its end as `content` grows, unless the reader has scrolled up. */
export function useEndFollower(content: unknown): {
  ref(box: HTMLElement | null): void;
  onScroll(event: UIEvent): void;
} {
  const box = useRef<HTMLElement>(null);
  const atEnd = useRef(true);
  useLayoutEffect(() => {
    if (content && atEnd.current) box.current?.scrollTo({ top: box.current.scrollHeight });
  }, [content]);
  return {
    ref: useCallback((element) => {
      box.current = element;
    }, []),
    onScroll({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) {
      atEnd.current = scrollHeight - scrollTop - clientHeight < AT_END_PX;
    },
  };
}
