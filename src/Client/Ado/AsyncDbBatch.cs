using System.Data;
using System.Data.Common;
using System.Runtime.ExceptionServices;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Ado.Sessions;
using AsyncDb.Protocol;
using AsyncDb.Results;
using AsyncDb.Scopes;
using AsyncDb.Sql;

namespace AsyncDb.Ado;

/// <summary>Commands that run in order, all or nothing unless a transaction is open or they control their own. Their results are held in memory.</summary>
public sealed class AsyncDbBatch : DbBatch
{
    private readonly BatchCommandList _commands = new();
    private volatile Execution? _execution;
    private int? _timeout;

    /// <summary>Makes an empty batch.</summary>
    /// <param name="connection">Where to run it.</param>
    /// <param name="transaction">The connection's open transaction, if it has one.</param>
    public AsyncDbBatch(AsyncDbConnection? connection = null, AsyncDbTransaction? transaction = null) => (Connection, Transaction) = (connection, transaction);

    /// <summary>Where the batch runs.</summary>
    public new AsyncDbConnection? Connection { get; set; }

    /// <summary>The transaction that the batch belongs to. On SQLite it must be the connection's.</summary>
    public new AsyncDbTransaction? Transaction { get; set; }

    /// <summary>The seconds that each command may take; 0 for no limit. The connection's by default.</summary>
    public override int Timeout
    {
        get => _timeout ?? Connection?.DefaultTimeout ?? DatabaseSource.UsualTimeout;
        set
        {
            ArgumentOutOfRangeException.ThrowIfNegative(value);
            _timeout = value;
        }
    }

    /// <inheritdoc/>
    protected override DbBatchCommandCollection DbBatchCommands => _commands;

    /// <inheritdoc/>
    protected override DbConnection? DbConnection { get => Connection; set => Connection = (AsyncDbConnection?)value; }

    /// <inheritdoc/>
    protected override DbTransaction? DbTransaction { get => Transaction; set => Transaction = (AsyncDbTransaction?)value; }

    /// <inheritdoc cref="AsyncDbCommand.Cancel"/>
    public override void Cancel() => _execution?.Cancel();

    /// <inheritdoc cref="AsyncDbCommand.Prepare"/>
    public override void Prepare() => _ = OpenConnection();

    /// <inheritdoc cref="AsyncDbCommand.Prepare"/>
    public override Task PrepareAsync(CancellationToken cancellationToken = default)
    {
        Prepare();
        return Task.CompletedTask;
    }

    /// <inheritdoc/>
    public override int ExecuteNonQuery() => Waiter.Result(ExecuteNonQueryAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<int> ExecuteNonQueryAsync(CancellationToken cancellationToken = default) => ExecuteNonQueryAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc/>
    public override object? ExecuteScalar() => Waiter.Result(ExecuteScalarAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<object?> ExecuteScalarAsync(CancellationToken cancellationToken = default) => ExecuteScalarAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc/>
    protected override DbBatchCommand CreateDbBatchCommand() => new AsyncDbBatchCommand();

    /// <inheritdoc/>
    protected override DbDataReader ExecuteDbDataReader(CommandBehavior behavior) => Waiter.Result(ExecuteReaderAsync(behavior, Waiter.Blocking));

    /// <inheritdoc/>
    protected override Task<DbDataReader> ExecuteDbDataReaderAsync(CommandBehavior behavior, CancellationToken cancellationToken) =>
        ExecuteReaderAsync(behavior, Waiter.Async(cancellationToken)).AsTask();

    private AsyncDbConnection OpenConnection() => (Connection ?? throw new InvalidOperationException("The batch has no Connection.")).CheckOpen();

    private async ValueTask<int> ExecuteNonQueryAsync(Waiter waiter)
    {
        var feed = await RunAsync(CommandBehavior.Default, waiter).ConfigureAwait(false);
        await feed.FinishAsync(waiter).ConfigureAwait(false);
        return feed.RecordsAffected;
    }

    private async ValueTask<object?> ExecuteScalarAsync(Waiter waiter)
    {
        var feed = await RunAsync(CommandBehavior.Default, waiter).ConfigureAwait(false);
        return await feed.NextResultAsync(waiter).ConfigureAwait(false) && feed.Current!.RowCount > 0 ? feed.Current[0][0] ?? DBNull.Value : null;
    }

    private async ValueTask<DbDataReader> ExecuteReaderAsync(CommandBehavior behavior, Waiter waiter)
    {
        var reader = new AsyncDbDataReader(await RunAsync(behavior, waiter).ConfigureAwait(false), behavior, Connection);
        await reader.EnterResultAsync(waiter).ConfigureAwait(false);
        Connection!.Track(reader);
        return reader;
    }

    private async ValueTask<ResultFeed> RunAsync(CommandBehavior behavior, Waiter waiter)
    {
        waiter.Token.ThrowIfCancellationRequested();
        var connection = OpenConnection();
        connection.CheckReady(Transaction);
        var route = connection.Route;
        var steps = _commands.Items.ConvertAll(command =>
        {
            var parameters = command.Parameters.Items;
            var plan = CommandPlan.For(Procedures.TextOf(command.CommandType, command.CommandText, ref parameters, route.Driver), route.Driver);
            return new PlannedCommand(command, plan, parameters);
        });
        var statements = steps.SelectMany(step => step.Plan.Script.Statements).ToArray();
        var onlyDescribes = (behavior & CommandBehavior.SchemaOnly) != 0;
        var execution = _execution = new Execution(Timeout);

        // Whether a reader holds a snapshot is known only at its end.
        await route.ReadAheadAsync(execution, waiter).ConfigureAwait(false);
        var readsSnapshot = route.Snapshot is { IsHeld: true } && steps.TrueForAll(step => step.Plan.Need == SessionNeed.None);
        var needsTransaction = statements.Length > 1 && !onlyDescribes && !route.InTransaction && !readsSnapshot
            && Array.TrueForAll(statements, statement => statement.Kind < StatementKind.Begin);
        var chunks = new Queue<RowChunk>();
        if (needsTransaction && WholeBatch.Suits(steps, route.Driver)
            && await WholeBatch.TryRunAsync(route, steps, execution, waiter).ConfigureAwait(false) is var (results, error))
        {
            foreach (var (step, result) in steps.Zip(results))
            {
                await GatherAsync(step.Command, result, chunks).ConfigureAwait(false);
            }

            if (error is not null)
            {
                ExceptionDispatchInfo.Throw(error);
            }

            return new ResultFeed(route.Driver, statements, chunks, null);
        }

        if (needsTransaction)
        {
            var writes = !steps.TrueForAll(step => step.Plan.OnlyReads);
            await route.BeginAsync(IsolationLevel.Unspecified, writes, execution, waiter).ConfigureAwait(false);
        }

        try
        {
            foreach (var (command, plan, parameters) in steps)
            {
                var running = onlyDescribes ? CommandRunner.DescribeAsync(route, plan, execution, waiter) : CommandRunner.RunAsync(route, plan, parameters, RowUse.Buffer, execution, waiter);
                await GatherAsync(command, await running.ConfigureAwait(false), chunks).ConfigureAwait(false);
            }

            if (needsTransaction)
            {
                await route.RunAsync(SessionNeed.None, FrameType.Commit, string.Empty, [], execution, waiter).ConfigureAwait(false);
            }
        }
        catch when (needsTransaction)
        {
            await route.RollbackAsync(waiter).ConfigureAwait(false);
            throw;
        }

        return new ResultFeed(route.Driver, statements, chunks, null);
    }

    private static async ValueTask GatherAsync(AsyncDbBatchCommand command, ResultFeed whole, Queue<RowChunk> chunks)
    {
        var wantsOutputs = Procedures.HasOutputs(command.Parameters.Items);
        while (await whole.MoveNextAsync(Waiter.Blocking).ConfigureAwait(false))
        {
            chunks.Enqueue(whole.Current!);
            if (wantsOutputs && whole.Current!.RowCount > 0)
            {
                Procedures.FillOutputs(command.Parameters.Items, whole.Current[0]);
                wantsOutputs = false;
            }
        }

        command.LastRecordsAffected = whole.RecordsAffected;
    }
}
