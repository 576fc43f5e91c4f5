import { Link, useLocation, useNavigate } from "@tanstack/react-router";
import {
  Boxes,
  ChartColumn,
  CircleUser,
  Cloud,
  KeyRound,
  LayoutGrid,
  List,
  LogOut,
  type LucideIcon,
  Menu as MenuIcon,
  MessageSquare,
  Monitor,
  Moon,
  Plus,
  Sun,
} from "lucide-react";
import { type ReactNode, useState } from "react";
import { admin } from "../api/call.ts";
import { useAction } from "../api/queries.ts";
import { setSession, useMe } from "../api/session.ts";
import { ProviderDot } from "../fleet/lane-states.tsx";
import { useHosts } from "../live/fleet.ts";
import { Button } from "../parts/button.tsx";
import { Menu } from "../parts/menu.tsx";
import { useStore } from "../parts/store.ts";
import { words } from "../text/format.ts";
import { Brand } from "./brand.tsx";
import { ConnectionStatus } from "./connection.tsx";
import { chooseTheme, theme } from "./theme.ts";

/** The overview lists them all. */
const MAX_LISTED_HOSTS = 8;
const THEME_ICONS = { system: Monitor, light: Sun, dark: Moon };

export function Sidebar(): ReactNode {
  const { role } = useMe();
  const path = useLocation({ select: ({ pathname }) => pathname });
  // On a phone it is a menu, which going to another page closes.
  const [openAt, setOpenAt] = useState<string | null>(null);
  if (openAt !== null && openAt !== path) setOpenAt(null);
  const open = openAt === path;
  return (
    <header className="sidebar" data-open={open}>
      <div className="sidebar-head">
        <Brand />
        <ConnectionStatus />
        <span className="nav-toggle">
          <Button
            look="quiet"
            icon={MenuIcon}
            aria-label="Menu"
            aria-expanded={open}
            onClick={() => setOpenAt(open ? null : path)}
          />
        </span>
      </div>
      <div className="sidebar-body">
        <nav className="navigation" aria-label="Main">
          <Item to="/" icon={LayoutGrid} label="Overview" />
          <Item to="/models" icon={Boxes} label="Models" />
          {role === "admin" && <Item to="/providers" icon={Cloud} label="Providers" />}
          <Item to="/requests" icon={List} label="Requests" />
          <Item to="/usage" icon={ChartColumn} label="Usage" />
          <Item to="/access/keys" icon={KeyRound} label="Access" current={path.startsWith("/access/")} />
          <Item to="/playground" icon={MessageSquare} label="Playground" />
          {role !== "member" && <HostItems />}
        </nav>
        <Person />
      </div>
    </header>
  );
}

function Item({
  to,
  icon: Icon,
  label,
  current,
  children,
}: {
  to: string;
  icon: LucideIcon;
  label: string;
  current?: boolean;
  children?: ReactNode;
}): ReactNode {
  return (
    <Link
      className="nav-item"
      to={to}
      activeOptions={{ exact: true, includeSearch: false }}
      aria-current={current ? "page" : undefined}
    >
      <Icon />
      {label}
      {children}
    </Link>
  );
}

function HostItems(): ReactNode {
  const hosts = useHosts() ?? [];
  const waiting = hosts.filter(({ status }) => status === "pending").length;
  return (
    <>
      <p className="nav-heading">Hosts</p>
      {hosts.slice(0, MAX_LISTED_HOSTS).map(({ id, name, status }) => (
        <Link key={id} className="nav-item" to={`/hosts/${id}`} activeOptions={{ includeSearch: false }}>
          <ProviderDot status={status} />
          <span className="clip">{name}</span>
          {status !== "online" && <span className="nav-note">{words(status)}</span>}
        </Link>
      ))}
      {hosts.length > MAX_LISTED_HOSTS && (
        <p className="nav-heading">{hosts.length - MAX_LISTED_HOSTS} more in the overview</p>
      )}
      <Item to="/add-host" icon={Plus} label="Add a host">
        {waiting > 0 && <span className="nav-note">{waiting} waiting</span>}
      </Item>
    </>
  );
}

function Person(): ReactNode {
  const me = useMe();
  const navigate = useNavigate();
  const [, act] = useAction();
  const { chosen } = useStore(theme);
  const signOut = (): Promise<void> => admin("POST", "/sign-out", {}).then(() => setSession(null));
  return (
    <div className="person">
      <Menu
        label="Account"
        trigger={
          <button type="button" className="nav-item">
            <CircleUser />
            <span className="clip">{me.name}</span>
          </button>
        }
        items={[
          { label: "Your account", icon: CircleUser, run: () => navigate({ to: "/account" }) },
          { label: "Sign out", icon: LogOut, run: () => act(signOut) },
        ]}
      />
      <Menu
        label="Theme"
        trigger={<Button look="quiet" icon={THEME_ICONS[chosen]} aria-label="Theme" />}
        items={(["system", "light", "dark"] as const).map((name) => ({
          label: words(name),
          icon: THEME_ICONS[name],
          run: () => chooseTheme(name),
        }))}
      />
    </div>
  );
}
