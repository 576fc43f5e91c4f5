CREATE TABLE `models` (
	`name` text PRIMARY KEY NOT NULL,
	`settings` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `policies` (
	`name` text PRIMARY KEY NOT NULL,
	`settings` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `requests` (
	`id` text PRIMARY KEY NOT NULL,
	`at` integer NOT NULL,
	`key_id` text NOT NULL,
	`requested_model` text NOT NULL,
	`model` text,
	`provider` text,
	`status` integer NOT NULL,
	`error` text,
	`prompt_tokens` integer NOT NULL,
	`completion_tokens` integer NOT NULL,
	`queue_ms` integer,
	`ttft_ms` integer,
	`decision` text NOT NULL,
	`attempts` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `settings` (
	`name` text PRIMARY KEY NOT NULL,
	`value` text NOT NULL
);
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `privacy` text DEFAULT 'any' NOT NULL;--> statement-breakpoint
ALTER TABLE `api_keys` ADD `policy` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `settings` text DEFAULT '{}' NOT NULL;--> statement-breakpoint
ALTER TABLE `providers` ADD `secrets` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `secret_sources` text;