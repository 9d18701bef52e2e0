using System.Collections;
using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Reading;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Results;

namespace AsyncDb.Ado;

/// <summary>Reads the results of a command, with the conversions of the database's own driver. Large results are streamed.</summary>
[SuppressMessage("Design", "CA1010", Justification = "The base class is a non-generic enumerable.")]
public sealed partial class AsyncDbDataReader : DbDataReader, IDbColumnSchemaGenerator
{
    private readonly ResultFeed _feed;
    private readonly CommandBehavior _behavior;
    private readonly AsyncDbConnection? _connection;
    private readonly bool _isSequential;

    // The chunk is null outside a result. The row is -1 before the first, and the chunk's count after the last.
    private RowChunk? _chunk;
    private int _row;
    private RowChunk? _firstChunk;
    private bool _isClosed;

    internal AsyncDbDataReader(ResultFeed feed, CommandBehavior behavior, AsyncDbConnection? connection)
    {
        // Microsoft.Data.Sqlite takes every other flag as a mere hint.
        _behavior = feed.Driver == DriverKind.Sqlite ? behavior & CommandBehavior.CloseConnection : behavior;
        (_feed, _connection) = (feed, connection);
        _isSequential = (behavior & CommandBehavior.SequentialAccess) != 0;
    }

    /// <inheritdoc/>
    public override int Depth => 0;

    /// <inheritdoc/>
    public override int FieldCount => _isClosed ? throw Closed() : _chunk?.Width ?? 0;

    /// <inheritdoc/>
    public override bool HasRows => _isClosed && !IsSqlite ? throw Closed() : _chunk is not null && _firstChunk!.RowCount > 0;

    /// <inheritdoc/>
    public override bool IsClosed
    {
        get
        {
            // Every data adapter asks this before it asks for the columns' types. Nothing else sets it apart from a mapper such as Dapper.
            _fillsTable |= _isSequential && _columnTypes is null && _row < 0;
            return _isClosed;
        }
    }

    /// <summary>The rows that the statements read so far have inserted, updated or deleted; -1 if all were queries.</summary>
    public override int RecordsAffected => _feed.RecordsAffected;

    /// <summary>The first row of the result that the reader has just come to.</summary>
    internal DbRow? FirstRow => _chunk is { RowCount: > 0 } chunk ? chunk[0] : null;

    internal bool IsOpen => !_isClosed;

    internal ResultFeed Feed => _feed;

    private bool IsSqlite => _feed.Driver == DriverKind.Sqlite;

    /// <inheritdoc/>
    public override bool Read() => TryReadAtHand() || Waiter.Result(ReadAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<bool> ReadAsync(CancellationToken cancellationToken) =>
        IsStoppedBy(cancellationToken) ? Task.FromCanceled<bool>(cancellationToken)
        : TryReadAtHand() ? Task.FromResult(true)
        : ReadAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <inheritdoc/>
    public override bool NextResult() => Waiter.Result(NextResultAsync(Waiter.Blocking));

    /// <inheritdoc/>
    public override Task<bool> NextResultAsync(CancellationToken cancellationToken) =>
        IsStoppedBy(cancellationToken) ? Task.FromCanceled<bool>(cancellationToken) : NextResultAsync(Waiter.Async(cancellationToken)).AsTask();

    /// <summary>Stops a SQLite query. Any other command runs to its end, and its error is thrown here.</summary>
    public override void Close() => Waiter.Result(CloseAsync(Waiter.Blocking));

    /// <inheritdoc cref="Close"/>
    public override Task CloseAsync() => CloseAsync(Waiter.Async()).AsTask();

    /// <inheritdoc cref="Close"/>
#pragma warning disable CA2215 // The base only calls Close, which blocks.
    public override ValueTask DisposeAsync() => CloseAsync(Waiter.Async());
#pragma warning restore CA2215

    /// <inheritdoc/>
    public override IEnumerator GetEnumerator() => new DbEnumerator(this, closeReader: false);

    internal static AsyncDbDataReader Over(DbResult result, DriverKind driver)
    {
        var chunks = new Queue<RowChunk>();
        for (var next = result; next is not null; next = next.Next)
        {
            next.Chunks.ToList().ForEach(chunks.Enqueue);
        }

        var reader = new AsyncDbDataReader(new ResultFeed(driver, [], chunks, null), CommandBehavior.Default, null);
        reader.NextResult();
        return reader;
    }

    internal async ValueTask<bool> EnterResultAsync(Waiter waiter)
    {
        _chunk = null;
        _columnTypes = null;
        _realColumns = null;
        if (await _feed.NextResultAsync(waiter).ConfigureAwait(false))
        {
            (_chunk, _firstChunk, _row) = (_feed.Current, _feed.Current, -1);
        }

        return _chunk is not null;
    }

    /// <summary>For a connection that closes, where nobody is left to hear the command's error.</summary>
    internal async ValueTask AbandonAsync(Waiter waiter)
    {
        try
        {
            await FinishAsync(waiter).ConfigureAwait(false);
        }
        catch (AsyncDbException)
        {
            // DbOptions.OnError has heard it.
        }
    }

    private static InvalidOperationException Closed() => new("The reader is closed.");

    // A SQLite write has run by now, and a cancellation would tell the caller that it has not.
    private bool IsStoppedBy(CancellationToken token) => token.IsCancellationRequested && !(IsSqlite && _feed.HasWrite);

    private bool TryReadAtHand()
    {
        if (_chunk is null || _row + 1 >= _chunk.RowCount || (_row >= 0 && (_behavior & CommandBehavior.SingleRow) != 0))
        {
            return false;
        }

        _row++;
        _feed.Stream?.NoteRow();
        return true;
    }

    private async ValueTask<bool> ReadAsync(Waiter waiter)
    {
        if (_chunk is null)
        {
            return _isClosed ? throw Closed() : false;
        }

        _row = _chunk.RowCount;
        if ((_behavior & CommandBehavior.SingleRow) != 0)
        {
            await _feed.FinishAsync(waiter).ConfigureAwait(false);
        }

        while (_feed.Current is { End: ChunkEnd.Nothing } && await _feed.MoveNextAsync(waiter).ConfigureAwait(false))
        {
            (_chunk, _row) = (_feed.Current, 0);
            if (_chunk.RowCount > 0)
            {
                return true;
            }
        }

        _feed.CountCurrent();
        return false;
    }

    private async ValueTask<bool> NextResultAsync(Waiter waiter)
    {
        if (_isClosed)
        {
            throw Closed();
        }

        if ((_behavior & CommandBehavior.SingleResult) != 0)
        {
            _chunk = null;
            await _feed.FinishAsync(waiter).ConfigureAwait(false);
        }

        return await EnterResultAsync(waiter).ConfigureAwait(false);
    }

    private async ValueTask CloseAsync(Waiter waiter)
    {
        var closesConnection = !_isClosed && (_behavior & CommandBehavior.CloseConnection) != 0;
        try
        {
            await FinishAsync(waiter).ConfigureAwait(false);
        }
        finally
        {
            if (closesConnection)
            {
                await _connection!.CloseAsync(waiter).ConfigureAwait(false);
            }
        }
    }

    private async ValueTask FinishAsync(Waiter waiter)
    {
        if (_isClosed)
        {
            return;
        }

        (_isClosed, _chunk) = (true, null);
        _connection?.Forget(this);
        try
        {
            await _feed.FinishAsync(waiter).ConfigureAwait(false);
        }
        catch (OperationCanceledException)
        {
            // Cancel before Close is how a caller skips the rest.
        }
    }
}
