import type { ReactNode } from "react";
import { Card } from "./layout.tsx";
import { Empty } from "./states.tsx";

/** For someone who followed a link to a page that their role does not have. */
export function NotForRole(): ReactNode {
  return (
    <Card>
      <Empty title="Your role does not include this page">Ask an admin, if you need it.</Empty>
    </Card>
  );
}
