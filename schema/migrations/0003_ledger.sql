ALTER TABLE `requests` ADD `series` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `rank` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `team_id` text DEFAULT 'team_default' NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `user_id` text;
--> statement-breakpoint
ALTER TABLE `requests` ADD `route` text;
--> statement-breakpoint
ALTER TABLE `requests` ADD `priority` text;
--> statement-breakpoint
ALTER TABLE `requests` ADD `lane` text;
--> statement-breakpoint
ALTER TABLE `requests` ADD `tier` text;
--> statement-breakpoint
ALTER TABLE `requests` ADD `outcome` text;
--> statement-breakpoint
ALTER TABLE `requests` ADD `cached_tokens` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `images` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `audio_ms` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `estimated` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `cost` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
ALTER TABLE `requests` ADD `routed_ms` integer;
--> statement-breakpoint
ALTER TABLE `requests` ADD `duration_ms` integer;
--> statement-breakpoint
ALTER TABLE `requests` ADD `max_tokens` integer;
--> statement-breakpoint
CREATE TABLE `request_series` (
	`id` integer PRIMARY KEY NOT NULL,
	`team_id` text NOT NULL,
	`key_id` text NOT NULL,
	`user_id` text NOT NULL,
	`model` text NOT NULL,
	`provider` text NOT NULL,
	`outcome` text NOT NULL,
	`status` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `request_series_by_name` ON `request_series` (`team_id`,`key_id`,`user_id`,`model`,`provider`,`outcome`,`status`);
--> statement-breakpoint
CREATE TABLE `usage` (
	`span` integer NOT NULL,
	`at` integer NOT NULL,
	`series` integer NOT NULL,
	`requests` integer DEFAULT 0 NOT NULL,
	`prompt_tokens` integer DEFAULT 0 NOT NULL,
	`cached_tokens` integer DEFAULT 0 NOT NULL,
	`completion_tokens` integer DEFAULT 0 NOT NULL,
	`images` integer DEFAULT 0 NOT NULL,
	`audio_ms` integer DEFAULT 0 NOT NULL,
	`cost` integer DEFAULT 0 NOT NULL,
	`ttft_ms` integer DEFAULT 0 NOT NULL,
	`ttft_0` integer DEFAULT 0 NOT NULL,
	`ttft_1` integer DEFAULT 0 NOT NULL,
	`ttft_2` integer DEFAULT 0 NOT NULL,
	`ttft_3` integer DEFAULT 0 NOT NULL,
	`ttft_4` integer DEFAULT 0 NOT NULL,
	`ttft_5` integer DEFAULT 0 NOT NULL,
	`ttft_6` integer DEFAULT 0 NOT NULL,
	`ttft_7` integer DEFAULT 0 NOT NULL,
	`ttft_8` integer DEFAULT 0 NOT NULL,
	`ttft_9` integer DEFAULT 0 NOT NULL,
	`ttft_10` integer DEFAULT 0 NOT NULL,
	`queue_ms` integer DEFAULT 0 NOT NULL,
	`queue_0` integer DEFAULT 0 NOT NULL,
	`queue_1` integer DEFAULT 0 NOT NULL,
	`queue_2` integer DEFAULT 0 NOT NULL,
	`queue_3` integer DEFAULT 0 NOT NULL,
	`queue_4` integer DEFAULT 0 NOT NULL,
	`queue_5` integer DEFAULT 0 NOT NULL,
	`queue_6` integer DEFAULT 0 NOT NULL,
	`queue_7` integer DEFAULT 0 NOT NULL,
	`queue_8` integer DEFAULT 0 NOT NULL,
	`queue_9` integer DEFAULT 0 NOT NULL,
	`queue_10` integer DEFAULT 0 NOT NULL,
	PRIMARY KEY(`span`, `at`, `series`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `request_contents` (
	`id` text NOT NULL,
	`part` text NOT NULL,
	`position` integer NOT NULL,
	`text` text NOT NULL,
	`truncated` integer NOT NULL,
	PRIMARY KEY(`id`, `part`, `position`)
);
--> statement-breakpoint
CREATE TABLE `retention` (
	`id` integer PRIMARY KEY NOT NULL,
	`settings` text NOT NULL
);
--> statement-breakpoint
INSERT INTO `request_series` (team_id, key_id, user_id, model, provider, outcome, status)
SELECT 'team_default', key_id, '', model, provider,
	CASE WHEN status < 400 THEN 'ok' WHEN status = 499 THEN 'cancelled' WHEN status = 429 THEN 'busy' WHEN status < 500 THEN 'refused' ELSE 'failed' END,
	status
FROM (SELECT DISTINCT key_id, coalesce(model, '') AS model, coalesce(provider, '') AS provider, status FROM `requests`);
--> statement-breakpoint
UPDATE `requests` SET series = (
	SELECT id FROM `request_series` s
	WHERE (s.team_id, s.key_id, s.user_id, s.model, s.provider) = ('team_default', requests.key_id, '', coalesce(requests.model, ''), coalesce(requests.provider, ''))
		AND s.status = requests.status);
--> statement-breakpoint
CREATE INDEX `requests_by_series` ON `requests` (`series`,`id`);
--> statement-breakpoint
INSERT INTO `usage`
SELECT 3600000, at - at % 3600000, series,
	count(*), sum(prompt_tokens), 0, sum(completion_tokens), 0, 0, 0,
	coalesce(sum(ttft_ms), 0),
	count(*) FILTER (WHERE ttft_ms <= 25),
	count(*) FILTER (WHERE ttft_ms BETWEEN 26 AND 50),
	count(*) FILTER (WHERE ttft_ms BETWEEN 51 AND 100),
	count(*) FILTER (WHERE ttft_ms BETWEEN 101 AND 250),
	count(*) FILTER (WHERE ttft_ms BETWEEN 251 AND 500),
	count(*) FILTER (WHERE ttft_ms BETWEEN 501 AND 1000),
	count(*) FILTER (WHERE ttft_ms BETWEEN 1001 AND 2500),
	count(*) FILTER (WHERE ttft_ms BETWEEN 2501 AND 5000),
	count(*) FILTER (WHERE ttft_ms BETWEEN 5001 AND 15000),
	count(*) FILTER (WHERE ttft_ms BETWEEN 15001 AND 60000),
	count(*) FILTER (WHERE ttft_ms > 60000),
	coalesce(sum(queue_ms), 0),
	count(*) FILTER (WHERE queue_ms <= 25),
	count(*) FILTER (WHERE queue_ms BETWEEN 26 AND 50),
	count(*) FILTER (WHERE queue_ms BETWEEN 51 AND 100),
	count(*) FILTER (WHERE queue_ms BETWEEN 101 AND 250),
	count(*) FILTER (WHERE queue_ms BETWEEN 251 AND 500),
	count(*) FILTER (WHERE queue_ms BETWEEN 501 AND 1000),
	count(*) FILTER (WHERE queue_ms BETWEEN 1001 AND 2500),
	count(*) FILTER (WHERE queue_ms BETWEEN 2501 AND 5000),
	count(*) FILTER (WHERE queue_ms BETWEEN 5001 AND 15000),
	count(*) FILTER (WHERE queue_ms BETWEEN 15001 AND 60000),
	count(*) FILTER (WHERE queue_ms > 60000)
FROM `requests` GROUP BY 2, 3;
--> statement-breakpoint
INSERT INTO `usage`
SELECT spans.column1, coalesce(at - at % spans.column1, 0), series,
	sum(requests), sum(prompt_tokens), sum(cached_tokens), sum(completion_tokens), sum(images), sum(audio_ms), sum(cost),
	sum(ttft_ms), sum(ttft_0), sum(ttft_1), sum(ttft_2), sum(ttft_3), sum(ttft_4), sum(ttft_5),
	sum(ttft_6), sum(ttft_7), sum(ttft_8), sum(ttft_9), sum(ttft_10), sum(queue_ms), sum(queue_0),
	sum(queue_1), sum(queue_2), sum(queue_3), sum(queue_4), sum(queue_5), sum(queue_6), sum(queue_7),
	sum(queue_8), sum(queue_9), sum(queue_10)
FROM `usage`, (VALUES (86400000), (0)) AS spans GROUP BY 1, 2, 3;
