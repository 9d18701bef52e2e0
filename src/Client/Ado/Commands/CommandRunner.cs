using System.Runtime.ExceptionServices;
using AsyncDb.Ado.Reading;
using AsyncDb.Ado.Sessions;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Results;

namespace AsyncDb.Ado.Commands;

/// <summary>Chooses how a command travels, as a whole reply or as a stream, and starts it.</summary>
internal static class CommandRunner
{
    private const RequestOptions Always = RequestOptions.AllowUnusedArguments | RequestOptions.Cancellable;

    public static async ValueTask<ResultFeed> RunAsync(
        SessionRoute route, CommandPlan plan, List<AsyncDbParameter> parameters, RowUse use, Execution execution, Waiter waiter)
    {
        var driver = route.Driver;
        var carriesCounters = driver == DriverKind.Sqlite && route.IsPooled;
        var arguments = ParameterBinder.Bind(plan, parameters, driver, room: carriesCounters ? 2 : 0);
        if (carriesCounters)
        {
            (arguments[^2], arguments[^1]) = route.Counters;
        }

        var options = Always | (carriesCounters ? RequestOptions.CarriesCounters : 0) | (driver == DriverKind.Postgres ? 0 : RequestOptions.SeparateStatements);
        var front = await route.EnterAsync(plan.Need, execution, waiter).ConfigureAwait(false);
        var isStreaming = false;
        try
        {
            var sql = route.Sequences is null ? plan.Sql : await route.RestoreSequencesAsync(plan.Sql, execution, waiter).ConfigureAwait(false);

            // Only a read of SQLite is safe to start again, or to leave early. Its writes come back whole, with their counters.
            var isSqliteRead = driver == DriverKind.Sqlite && plan.OnlyReads;
            var previews = isSqliteRead && use != RowUse.Buffer && !route.HasSession && !plan.WasLarge && front.Notifier.Options.MaxResultBytes > 4 * Wire.StreamWindowBytes;
            if (previews || use == RowUse.Buffer || (driver == DriverKind.Sqlite ? !isSqliteRead : use != RowUse.Reader))
            {
                var request = new BufferedRequest(FrameType.Exec, sql, front.Notifier, waiter)
                {
                    Options = options | (previews ? RequestOptions.Preview : 0),
                    OnlyReads = plan.SuitsReader,
                    Statements = carriesCounters ? plan.Script.Statements : null,
                };
                execution.Start(front, request, arguments);
                await execution.WaitAsync(request, request.Ended, request.Ended, waiter).ConfigureAwait(false);
                route.Counters = request.Counters ?? route.Counters;
                var error = request.Error is null ? null : Misuse.Translate(request, request.Error, driver);
                if (error is not null && (!previews || request.StopCause is not null))
                {
                    ExceptionDispatchInfo.Throw(error);
                }

                if (!request.IsCutShort || use == RowUse.FirstRow)
                {
                    return new ResultFeed(driver, plan.Script.Statements, request.Chunks, error);
                }

                plan.WasLarge = true;
            }

            var stream = new StreamRequest(FrameType.Exec, sql, front.Notifier, Execution.NoCaller)
            {
                Options = options | RequestOptions.Stream | (isSqliteRead ? 0 : RequestOptions.ReadToEnd),
                CallerBlocks = !waiter.IsAsync,
                OnlyReads = isSqliteRead,
            };
            execution.Start(front, stream, arguments);
            isStreaming = true;
            return new ResultFeed(driver, plan.Script.Statements, [], null) { Stream = route.Stream = new LiveStream(stream, route, plan, execution) };
        }
        finally
        {
            if (!isStreaming)
            {
                route.Leave();
            }
        }
    }

    /// <summary>The results that a command would give, without their rows and without running it.</summary>
    public static async ValueTask<ResultFeed> DescribeAsync(SessionRoute route, CommandPlan plan, Execution execution, Waiter waiter)
    {
        var statements = plan.Script.Statements;
        var descriptions = new Description?[statements.Length];
        for (var index = 0; index < statements.Length; index++)
        {
            descriptions[index] = await Description.FetchAsync(route, statements[index].Text, execution, waiter).ConfigureAwait(false);
        }

        return new ResultFeed(route.Driver, [], new(descriptions.Select(described => RowChunk.Empty(described!.Shape))), null) { Descriptions = descriptions };
    }
}
