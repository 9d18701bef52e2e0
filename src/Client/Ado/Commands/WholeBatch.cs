using AsyncDb.Ado.Reading;
using AsyncDb.Ado.Sessions;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Results;
using AsyncDb.Sql;

namespace AsyncDb.Ado.Commands;

/// <summary>A command of a batch, with what is known before it runs.</summary>
internal readonly record struct PlannedCommand(AsyncDbBatchCommand Command, CommandPlan Plan, List<AsyncDbParameter> Parameters);

/// <summary>Runs a batch's commands, outside a transaction, as one request that is all or nothing.</summary>
internal static class WholeBatch
{
    /// <summary>A batch that only reads SQLite is left out, since that request would wait for the writer.</summary>
    public static bool Suits(List<PlannedCommand> commands, DriverKind driver) =>
        commands.TrueForAll(IsPlain) && (driver == DriverKind.Postgres || (driver == DriverKind.Sqlite
            && commands.TrueForAll(command => command.Plan.Need is SessionNeed.None or SessionNeed.Writes)
            && commands.Exists(command => !command.Plan.OnlyReads)));

    /// <summary>
    /// Gives the results of the commands that succeeded, and the error. Null if it has had no effect, and the commands may fare
    /// differently one by one.
    /// </summary>
    public static ValueTask<(List<ResultFeed> Results, Exception? Error)?> TryRunAsync(
        SessionRoute route, List<PlannedCommand> commands, Execution execution, Waiter waiter)
    {
        var batch = new StatementBatch();
        commands.ForEach(command => batch.Add(command.Plan.Sql, CommandRunner.Bind(route, command.Plan, command.Parameters)));
        return TryRunAsync(route, commands.ConvertAll(command => command.Plan), batch, execution, waiter);
    }

    /// <summary>The same for a batch whose steps are these commands, bound for the route.</summary>
    public static async ValueTask<(List<ResultFeed> Results, Exception? Error)?> TryRunAsync(
        SessionRoute route, List<CommandPlan> commands, StatementBatch batch, Execution execution, Waiter waiter)
    {
        for (var tries = 0; ; tries++)
        {
            var request = await SendAsync(route, commands, batch, execution, waiter).ConfigureAwait(false);
            var failure = request.Error as AsyncDbException;

            // A session that ended under a command was not found dead: the batch may have ended it, or someone meant to stop the batch.
            if (failure is { StatementIndex: null } && request.Chunks.Count == 0 && route.TryStartOver(failure, tries))
            {
                continue;
            }

            var results = Split(request.Chunks, commands, failure?.StatementIndex ?? commands.Count, route.Driver);
            if (failure is not null && MayComeFromJoining(failure, results.Count))
            {
                return null;
            }

            route.Counters = request.Counters ?? route.Counters;
            var error = failure is { StatementIndex: not null } ? new AsyncDbException(failure.Info with { StatementIndex = null }, Execution.NoCaller) : request.Error;
            return (results, error is null ? null : Misuse.Translate(request, error, route.Driver));
        }
    }

    // A later command may take an earlier one's output, and a stream can be read only once.
    private static bool IsPlain(PlannedCommand command) =>
        command.Plan.Script.Statements is [{ Kind: StatementKind.Query or StatementKind.Write }]
        && !command.Plan.Sql.Contains(BlockHeader.StepSeparator, StringComparison.Ordinal)
        && !Procedures.HasOutputs(command.Command.Parameters.Items)
        && !command.Parameters.Exists(parameter => parameter.Value is Stream);

    // The limits of size and time are for each command, and a refusal is to name no step.
    private static bool MayComeFromJoining(AsyncDbException failure, int commandsDone) =>
        failure is { IsFatal: false, Outcome: not Outcome.Unknown }
        && (failure is { Kind: ErrorKind.Limit } or { Kind: ErrorKind.Usage, Outcome: Outcome.NotRun } || (failure.Kind == ErrorKind.Timeout && commandsDone > 0));

    private static async ValueTask<BufferedRequest> SendAsync(
        SessionRoute route, List<CommandPlan> commands, StatementBatch batch, Execution execution, Waiter waiter)
    {
        var need = commands.Aggregate(SessionNeed.None, (all, command) => all | command.Need);
        var front = await route.EnterAsync(need, execution, waiter).ConfigureAwait(false);
        try
        {
            var carriesCounters = CommandRunner.CarriesCounters(route);
            var request = new BufferedRequest(FrameType.ExecBatch, batch.ToStatement(front.Notifier.Dialect).Sql, front.Notifier, waiter)
            {
                Options = RequestOptions.Cancellable | RequestOptions.SeparateStatements | (carriesCounters ? RequestOptions.CarriesCounters : 0),
                Statements = carriesCounters ? [.. commands.Select(command => command.Script.Statements[0])] : null,
                Batch = batch,
            };
            execution.Start(front, request, default);
            await execution.WaitAsync(request, request.Ended, request.Ended, waiter).ConfigureAwait(false);
            return request;
        }
        finally
        {
            route.Leave();
        }
    }

    private static List<ResultFeed> Split(Queue<RowChunk> chunks, List<CommandPlan> commands, int most, DriverKind driver)
    {
        List<ResultFeed> results = [];
        var own = new Queue<RowChunk>();
        while (results.Count < most && chunks.TryDequeue(out var chunk))
        {
            own.Enqueue(chunk);
            if (chunk.End != ChunkEnd.Nothing)
            {
                results.Add(new ResultFeed(driver, commands[results.Count].Script.Statements, own, null));
                own = new();
            }
        }

        return results;
    }
}
