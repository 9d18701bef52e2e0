using System.Diagnostics;
using System.Globalization;
using AsyncDb.Protocol;
using AsyncDb.Sql;

namespace AsyncDb.Telemetry;

/// <summary>The times of one request. Its span is made afterwards, so that no listener runs where requests start or end.</summary>
internal sealed class RequestTrace(FrameType type, string? sql, Caller site, bool isWait, Recorder recorder)
{
    private readonly DateTime _startTime = DateTime.UtcNow;
    private readonly long _start = Stopwatch.GetTimestamp();

    // It holds the caller's current span, which becomes the parent.
    private readonly ExecutionContext? _context = ExecutionContext.Capture();
    private TimeSpan _duration;
    private Exception? _error;

    public static bool Covers(FrameType type) => type is not (FrameType.GetAttribute or FrameType.SetAttribute or FrameType.GetStatementAttribute
        or FrameType.CreateFunction or FrameType.Ping);

    public void End(Exception? error)
    {
        (_duration, _error) = (Stopwatch.GetElapsedTime(_start), error);
        recorder.Post(() =>
        {
            if (_context is null)
            {
                Report();
            }
            else
            {
                ExecutionContext.Run(_context, static trace => ((RequestTrace)trace!).Report(), this);
            }
        });
    }

    private static string? StatusCodeOf(AsyncDbException? error) =>
        error is { ErrorCode: not 0 and var code } ? code.ToString(CultureInfo.InvariantCulture) : error?.SqlState;

    private void Report()
    {
        var database = recorder.Database;
        if (_error is AsyncDbException { Kind: ErrorKind.Timeout })
        {
            Instruments.Timeouts.Add(1, database.ToTags());
        }

        if (isWait)
        {
            Instruments.WaitTime.Record(_duration.TotalSeconds, database.ToTags());
        }
        else
        {
            ReportOperation(database);
        }
    }

    private void ReportOperation(DatabaseTags database)
    {
        var dialect = type is FrameType.Exec or FrameType.ExecBatch or FrameType.ExecMany or FrameType.CopyIn or FrameType.CopyOut ? database.Dialect : null;
        var operation = type switch
        {
            FrameType.Begin => "BEGIN",
            FrameType.Commit => "COMMIT",
            FrameType.Rollback => "ROLLBACK",
            FrameType.ExecBatch => "BATCH",
            FrameType.AppFunction or FrameType.TransactionFunction or FrameType.DriverFunction => "FUNC",
            _ => dialect is null || sql is null ? null : SqlOutline.Operation(sql, dialect.Value),
        };
        var tags = TagsOf(database, operation);
        using var span = Instruments.Spans.StartActivity(operation ?? database.System, ActivityKind.Client, default(ActivityContext), tags, startTime: _startTime);
        span?.SetEndTime(_startTime + _duration);
        if (span is { IsAllDataRequested: true })
        {
            Describe(span, operation, dialect);
        }

        // While the span is current, so that an exemplar can point to it.
        Instruments.Duration.Record(_duration.TotalSeconds, tags);
    }

    private TagList TagsOf(DatabaseTags database, string? operation)
    {
        var tags = database.ToTags();
        if (operation is not null)
        {
            tags.Add("db.operation.name", operation);
        }

        var failure = _error as AsyncDbException;
        var code = StatusCodeOf(failure);
        if (code is not null)
        {
            tags.Add("db.response.status_code", code);
        }

        if (_error is not null)
        {
            tags.Add("error.type", failure is null ? _error.GetType().FullName : failure.Kind == ErrorKind.Database && code is not null ? code : failure.Kind.ToString());
        }

        return tags;
    }

    private void Describe(Activity span, string? operation, SqlDialect? dialect)
    {
        if (dialect is not null && sql is not null)
        {
            var text = type == FrameType.ExecBatch
                ? string.Join("; ", sql.Split(BlockHeader.StepSeparator).Select(step => SqlOutline.Mask(step, dialect.Value)))
                : SqlOutline.Mask(sql, dialect.Value);
            span.DisplayName = SqlOutline.Table(text, dialect.Value) is { } table ? $"{span.DisplayName} {table}" : span.DisplayName;
            span.SetTag("db.query.text", text).SetTag("db.query.summary", operation is null ? null : span.DisplayName);
        }

        if (site.File is { Length: > 0 } file)
        {
            span.SetTag("code.file.path", file).SetTag("code.line.number", site.Line);
        }

        if (_error is not null)
        {
            // Without the message, in which a database may repeat a value.
            span.SetStatus(ActivityStatusCode.Error).SetTag("asyncdb.outcome", (_error as AsyncDbException)?.Outcome.ToString());
        }
    }
}
