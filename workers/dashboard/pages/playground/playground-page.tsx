import { Link } from "@tanstack/react-router";
import { ArrowUp, Square } from "lucide-react";
import { type KeyboardEvent, type ReactNode, useState } from "react";
import type { KeyItem } from "../../../../schema/access.ts";
import type { ModelItem } from "../../../../schema/admin.ts";
import { namedOptions, useKeys, useModels } from "../../api/lists.ts";
import { useMe } from "../../api/session.ts";
import { ReadinessStatus, tiersOf } from "../../fleet/readiness.tsx";
import { Button } from "../../parts/button.tsx";
import { type Option, Segments, Select } from "../../parts/choices.tsx";
import { Copyable } from "../../parts/copyable.tsx";
import { Fields, LinesField, SelectField, TextField } from "../../parts/fields.tsx";
import { Card, Page } from "../../parts/layout.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { useUrlState } from "../../parts/url-state.ts";
import { type Conversation, messagesOf, useConversation } from "./conversation.ts";
import { SAMPLES } from "./samples.ts";
import type { ChatBody } from "./stream-chat.ts";
import { Transcript } from "./transcript.tsx";

type Language = keyof typeof SAMPLES;
const LANGUAGES = Object.keys(SAMPLES).map((name) => [name, name] as Option<Language>);

interface Settings {
  keyId: string;
  system: string;
  temperature: string;
  maxTokens: string;
}

export function PlaygroundPage(): ReactNode {
  const models = useModels();
  const keys = useKeys();
  return (
    <Page title="Playground">
      <Loaded query={keys}>
        {(keyItems) => (
          <Loaded query={models}>{(modelItems) => <Playground models={modelItems} keys={keyItems} />}</Loaded>
        )}
      </Loaded>
    </Page>
  );
}

function Playground({ models, keys }: { models: ModelItem[]; keys: KeyItem[] }): ReactNode {
  const isAdmin = useMe().role === "admin";
  const keyOptions: Option[] = [
    ...(isAdmin ? [["", "No key"] as const] : []),
    ...namedOptions(keys.filter(({ revoked_at }) => !revoked_at)),
  ];
  const chatModels = models.filter(({ deployments }) => deployments.some(({ type }) => type === "chat"));
  if (!chatModels[0] || !keyOptions[0]) {
    return (
      <Card>
        {chatModels[0] ? (
          <Empty
            title="You need a key"
            action={
              <Link className="button primary" to="/access/keys">
                Make a key
              </Link>
            }
          >
            What you send here counts against one of your keys.
          </Empty>
        ) : (
          <Empty title="No chat model is on offer">
            One appears here as soon as a host or a cloud provider serves it.
          </Empty>
        )}
      </Card>
    );
  }
  return <Chat models={chatModels} firstModel={chatModels[0].name} keyOptions={keyOptions} />;
}

function Chat({
  models,
  firstModel,
  keyOptions,
}: {
  models: ModelItem[];
  firstModel: string;
  keyOptions: Option[];
}): ReactNode {
  const [{ model = firstModel }, setUrl] = useUrlState();
  const [settings, setSettings] = useState<Settings>({
    keyId: keyOptions[0]?.[0] ?? "",
    system: "",
    temperature: "",
    maxTokens: "",
  });
  const [draft, setDraft] = useState("");
  const [language, setLanguage] = useState<Language>("curl");
  const conversation = useConversation();
  const { turns } = conversation;
  const bodyFor = (content: string): ChatBody => ({
    model,
    temperature: settings.temperature ? Number(settings.temperature) : undefined,
    max_tokens: settings.maxTokens ? Number(settings.maxTokens) : undefined,
    messages: [
      ...(settings.system ? [{ role: "system", content: settings.system }] : []),
      ...messagesOf(turns),
      { role: "user", content },
    ],
  });
  const submit = (): void => {
    if (conversation.busy || !draft.trim()) return;
    conversation.ask(bodyFor(draft), settings.keyId);
    setDraft("");
  };
  const chosen = models.find(({ name }) => name === model);
  const sampled = (!draft && turns.at(-1)?.body) || bodyFor(draft || "Hello");
  return (
    <div className="playground">
      <section className="card chat" aria-label="Chat">
        <div className="card-head">
          <div className="row loose">
            <Select
              label="Model"
              value={model}
              options={[...models.map(({ name }) => [name, name] as const), ["auto", "auto"]]}
              onChange={(name) => setUrl({ model: name })}
            />
            {chosen && <ReadinessStatus tiers={tiersOf(chosen)} />}
          </div>
          {turns.length > 0 && (
            <Button look="quiet" onClick={conversation.clear}>
              New chat
            </Button>
          )}
        </div>
        <Transcript turns={turns} />
        <Composer draft={draft} conversation={conversation} onDraft={setDraft} onSubmit={submit} />
      </section>
      <div className="stack">
        <SettingsCard settings={settings} keyOptions={keyOptions} onChange={setSettings} />
        <Card
          title="The same call"
          actions={<Segments<Language> label="Language" value={language} options={LANGUAGES} onChange={setLanguage} />}
        >
          <div className="card-body">
            <Copyable label="Code" text={SAMPLES[language](location.origin, sampled)} />
          </div>
        </Card>
      </div>
    </div>
  );
}

interface ComposerProps {
  draft: string;
  conversation: Conversation;
  onDraft(draft: string): void;
  onSubmit(): void;
}

function Composer({ draft, conversation: { busy, stop }, onDraft, onSubmit }: ComposerProps): ReactNode {
  function onKeyDown(event: KeyboardEvent): void {
    if (event.key !== "Enter" || event.shiftKey || event.nativeEvent.isComposing) return;
    event.preventDefault();
    onSubmit();
  }
  return (
    <div className="composer">
      <textarea
        className="input"
        rows={2}
        aria-label="Message"
        placeholder="Write a message"
        value={draft}
        onChange={({ target }) => onDraft(target.value)}
        onKeyDown={onKeyDown}
      />
      <Button
        look="primary"
        icon={busy ? Square : ArrowUp}
        aria-label={busy ? "Stop" : "Send"}
        onClick={busy ? stop : onSubmit}
      />
    </div>
  );
}

function SettingsCard({
  settings,
  keyOptions,
  onChange,
}: {
  settings: Settings;
  keyOptions: Option[];
  onChange(settings: Settings): void;
}): ReactNode {
  const bind = (name: keyof Settings) => ({
    name,
    value: settings[name],
    onChange: ({ target }: { target: { value: string } }) => onChange({ ...settings, [name]: target.value }),
  });
  return (
    <Card title="Settings">
      <div className="card-body stack">
        <SelectField label="Counts against" options={keyOptions} {...bind("keyId")} />
        <Fields>
          <TextField
            label="Temperature"
            type="number"
            min={0}
            max={2}
            step={0.1}
            placeholder="Default"
            {...bind("temperature")}
          />
          <TextField label="Most tokens" type="number" min={1} placeholder="Default" {...bind("maxTokens")} />
        </Fields>
        <LinesField label="System prompt" {...bind("system")} />
      </div>
    </Card>
  );
}
