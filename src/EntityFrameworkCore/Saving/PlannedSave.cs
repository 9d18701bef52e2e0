using System.Data;
using System.Data.Common;
using System.Runtime.ExceptionServices;
using AsyncDb.Ado;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Ado.Sessions;
using AsyncDb.EntityFrameworkCore.Connections;
using AsyncDb.Protocol;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.Update;

namespace AsyncDb.EntityFrameworkCore.Saving;

/// <summary>
/// A save whose commands are all planned. It tries them as one batch, and then has each take its result as if it had just run, so
/// that EF Core logs it and reads it. After a batch that had no effect, EF Core runs the commands itself and reports what goes wrong.
/// </summary>
internal sealed class PlannedSave
{
    private readonly RelationalDatabaseDependencies _services;
    private readonly IUpdateAdapter _tracker;
    private readonly KeyFlow _keys;
    private readonly List<SaveCommand> _commands;

    public PlannedSave(IList<IUpdateEntry> entries, KeyFlow keys, IUpdateAdapter tracker, RelationalDatabaseDependencies services)
    {
        _services = services;
        _tracker = tracker;
        _keys = keys;
        _commands = [.. services.BatchPreparer.BatchCommands(entries, tracker).Cast<SaveCommand>()];
        _commands.ForEach(command => command.LateColumns = [.. command.Columns.Where(column => keys.SourceOf(column) is not null)]);
        services.BatchPreparer.ResetState();
    }

    private IRelationalConnection Connection => _services.Connection;

    private SqliteWorkerConnection Worker => (SqliteWorkerConnection)Connection.DbConnection;

    /// <summary>Whether a batch saves anything. Outside a transaction, one statement is one request and shares a commit as it is.</summary>
    public static bool IsWorthIt(int commands, IRelationalConnection connection) =>
        commands > (connection.CurrentTransaction is null ? 1 : 0);

    public async ValueTask<int> RunAsync(Waiter waiter)
    {
        if (!IsWorthIt(_commands.Count, Connection))
        {
            return await RunOneByOneAsync(waiter).ConfigureAwait(false);
        }

        await Connection.OpenAsync(waiter).ConfigureAwait(false);
        try
        {
            return await TryRunAsBatchAsync(waiter).ConfigureAwait(false) ? _commands.Count : await RunOneByOneAsync(waiter).ConfigureAwait(false);
        }
        finally
        {
            await Connection.CloseAsync(waiter).ConfigureAwait(false);
        }
    }

    private static AsyncDbDataReader ReaderOver(ResultFeed result)
    {
        var reader = new AsyncDbDataReader(result, CommandBehavior.Default, connection: null);
        reader.NextResult();
        return reader;
    }

    // SQLite answers some errors by rolling the whole transaction back. The worker then refuses every statement.
    private static async ValueTask<bool> HasTransactionSurvivedAsync(SessionRoute route, Waiter waiter)
    {
        try
        {
            await route.RunAsync(SessionNeed.None, FrameType.Exec, "SELECT 1", [], new Execution(0), waiter.Uncancellable).ConfigureAwait(false);
            return route.InTransaction;
        }
        catch (AsyncDbException)
        {
            return false;
        }
    }

    private async ValueTask<int> RunOneByOneAsync(Waiter waiter) => waiter.IsAsync
        ? await _services.BatchExecutor.ExecuteAsync(_commands, Connection, waiter.Token).ConfigureAwait(false)
        : _services.BatchExecutor.Execute(_commands, Connection);

    private async ValueTask<bool> TryRunAsBatchAsync(Waiter waiter)
    {
        var route = Worker.Adapter.Route;
        var transaction = Connection.CurrentTransaction?.GetDbTransaction();
        var isContextInStep = transaction == Worker.Transaction && route.InTransaction == (transaction is not null) && !route.IsBroken;
        if (!isContextInStep || waiter.Token.IsCancellationRequested || SaveBatch.Of(_commands, _keys, _tracker, Connection, route) is not { } batch)
        {
            return false;
        }

        var (results, error) = await WholeBatch.TryRunAsync(route, batch.Plans, batch.Steps, new Execution(0), waiter).ConfigureAwait(false) ?? default;
        if (results is not null && error is null)
        {
            TakeResults(results);
            return true;
        }

        var cause = SqliteErrors.CauseOf(error);
        var thrown = error is AsyncDbException own ? SqliteErrors.Translate(own) : error;
        var isLockWait = cause is not null && SqliteErrors.IsLockWait(cause);
        if (error is OperationCanceledException || (isLockWait && transaction is null))
        {
            // EF Core does not wrap these: it meets a lock when it begins or commits.
            ExceptionDispatchInfo.Throw(thrown!);
        }

        var mayRunAgain = thrown is null || (cause?.Outcome != Outcome.Unknown && !isLockWait
            && (transaction is null || await HasTransactionSurvivedAsync(route, waiter).ConfigureAwait(false)));
        if (!mayRunAgain)
        {
            Answer(_commands[Math.Min(results!.Count, _commands.Count - 1)], () => throw thrown!);
        }

        return false;
    }

    private void TakeResults(List<ResultFeed> results)
    {
        try
        {
            foreach (var (command, result) in _commands.Zip(results))
            {
                Answer(command, () => ReaderOver(result));
            }
        }
        catch (Exception error)
        {
            // What no check can foresee, such as a logger of the app's that throws.
            const string Message = "The save was written, but the context could not take its results. Do not save these changes again.";
            var cause = new AsyncDbException(new ErrorInfo(ErrorKind.Usage, Outcome.Unknown, Message), Execution.NoCaller, error);
            throw new DbUpdateException(Message, cause, [.. _commands.SelectMany(command => command.ModificationCommands[0].Entries)]);
        }
    }

    private void Answer(SaveCommand command, Func<DbDataReader> answer)
    {
        Worker.NextAnswer = answer;
        try
        {
            command.Execute(Connection);
        }
        finally
        {
            Worker.NextAnswer = null;
        }
    }
}
