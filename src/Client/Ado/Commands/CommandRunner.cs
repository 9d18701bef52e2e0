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
        var arguments = Bind(route, plan, parameters);
        var snapshot = route.Driver == DriverKind.Sqlite && use == RowUse.Reader && plan.Need == SessionNeed.None ? route.Snapshot ??= new(route) : null;
        for (var tries = 0; ; tries++)
        {
            try
            {
                var feed = await SendAsync(route, plan, arguments, use, execution, waiter).ConfigureAwait(false);
                feed.WhenRead = snapshot is null ? null : () => snapshot.Remove(execution);
                snapshot?.NoteOpen();
                return feed;
            }
            catch (AsyncDbException failure) when (route.TryStartOver(failure, tries))
            {
                // On another session.
            }
            catch
            {
                snapshot?.Remove(execution);
                throw;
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

    public static object?[] Bind(SessionRoute route, CommandPlan plan, List<AsyncDbParameter> parameters)
    {
        var arguments = ParameterBinder.Bind(plan, parameters, route.Driver, room: CarriesCounters(route) ? 3 : 0);
        if (CarriesCounters(route))
        {
            arguments[^3] = route.Counters.RowId;
            arguments[^2] = route.Counters.Changes;
            arguments[^1] = route.Counters.TotalChanges;
        }

        return arguments;
    }

    public static bool CarriesCounters(SessionRoute route) => route is { Driver: DriverKind.Sqlite, IsPooled: true };

    private static async ValueTask<ResultFeed> SendAsync(
        SessionRoute route, CommandPlan plan, object?[] arguments, RowUse use, Execution execution, Waiter waiter)
    {
        var driver = route.Driver;
        var options = Always | (CarriesCounters(route) ? RequestOptions.CarriesCounters : 0) | (driver == DriverKind.Postgres ? 0 : RequestOptions.SeparateStatements);

        // Only a read of SQLite is safe to start again, or to leave early. Its writes come back whole, with their counters.
        var isSqliteRead = driver == DriverKind.Sqlite && plan.OnlyReads;
        var front = await route.EnterAsync(plan.Need, execution, waiter).ConfigureAwait(false);
        var snapshot = plan.Need == SessionNeed.None ? route.Snapshot : null;
        var reader = use == RowUse.Reader ? execution : null;
        try
        {
            var previews = isSqliteRead && use != RowUse.Buffer && route.Session is null && !plan.WasLarge && front.Notifier.Options.MaxResultBytes > 4 * Wire.StreamWindowBytes;
            if (previews || use == RowUse.Buffer || (driver == DriverKind.Sqlite ? !isSqliteRead : use == RowUse.FirstRow))
            {
                var request = new BufferedRequest(FrameType.Exec, plan.Sql, front.Notifier, waiter)
                {
                    Options = options | (previews ? RequestOptions.Preview : 0),
                    OnlyReads = plan.SuitsReader,
                    Statements = CarriesCounters(route) ? plan.Script.Statements : null,
                };
                var wasInTransaction = route.InTransaction;
                snapshot?.Prepare(request, plan, reader);
                execution.Start(front, request, arguments);
                await execution.WaitAsync(request, request.Ended, request.Ended, waiter).ConfigureAwait(false);
                route.Counters = request.Counters ?? route.Counters;
                if ((plan.Need & SessionNeed.Lasting) != 0)
                {
                    route.Pragmas?.Note(plan.Script.Statements.Take(request.StatementsDone), wasInTransaction);
                }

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
                snapshot?.Remove(execution);
            }

            var stream = new StreamRequest(FrameType.Exec, plan.Sql, front.Notifier, Execution.NoCaller)
            {
                Options = options | RequestOptions.Stream | (isSqliteRead ? 0 : RequestOptions.ReadToEnd),
                CallerBlocks = !waiter.IsAsync,
                OnlyReads = isSqliteRead,
            };
            snapshot?.Prepare(stream, plan, reader);
            execution.Start(front, stream, arguments);
            route.Stream = new LiveStream(stream, route, plan, execution);
        }
        finally
        {
            if (route.Stream is null)
            {
                route.Leave();
            }
        }

        var live = route.Stream;
        await live.StartAsync(waiter).ConfigureAwait(false);
        route.OfferAfterStream();
        return new ResultFeed(driver, plan.Script.Statements, [], null) { Stream = live };
    }
}
