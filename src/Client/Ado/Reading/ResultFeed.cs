using System.Runtime.ExceptionServices;
using AsyncDb.Ado.Commands;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Results;
using AsyncDb.Sql;

namespace AsyncDb.Ado.Reading;

/// <summary>The chunks of a command's results in order, from memory or from a stream, and the count of rows affected so far.</summary>
internal sealed class ResultFeed(DriverKind driver, SqlStatement[] statements, Queue<RowChunk> chunks, Exception? error)
{
    private Exception? _error = error;
    private LiveStream? _stream;
    private long _rowsAffected = -1;
    private int _counted = -1;

    public DriverKind Driver => driver;

    public SqlStatement[] Statements => statements;

    public bool HasWrite => Array.Exists(statements, statement => statement.Kind == StatementKind.Write);

    public LiveStream? Stream { get => _stream; init => _stream = value; }

    /// <summary>Called, maybe again, when the caller has come to the end of the rows or has given them up.</summary>
    public Action? WhenRead { get; set; }

    /// <summary>Gives the exception to throw in place of an error among the rows.</summary>
    public Func<AsyncDbException, Exception>? Translate { get; set; }

    /// <summary>For each statement, what has been learnt of its columns.</summary>
    public Description?[]? Descriptions { get; set; }

    /// <summary>Null before the first chunk and after the last.</summary>
    public RowChunk? Current { get; private set; }

    /// <summary>The statement that <see cref="Current"/> belongs to, counted from 0.</summary>
    public int StatementIndex { get; private set; }

    /// <summary>Of the statements that have been passed; -1 if none of them changes rows.</summary>
    public int RecordsAffected => (int)Math.Min(_rowsAffected, int.MaxValue);

    /// <summary>The chunks of the current result that are in memory, from <see cref="Current"/> on.</summary>
    public IEnumerable<RowChunk> AtHand()
    {
        using var later = chunks.GetEnumerator();
        for (var chunk = Current; chunk is not null; chunk = chunk.End == ChunkEnd.Nothing && later.MoveNext() ? later.Current : null)
        {
            yield return chunk;
        }
    }

    /// <summary>Moves to the next chunk. After the last it throws the command's error, once.</summary>
    public ValueTask<bool> MoveNextAsync(Waiter waiter)
    {
        Pass();
        if (chunks.TryDequeue(out var chunk))
        {
            Current = chunk;
            return new(true);
        }

        return _stream is null && _error is null ? new(false) : ReceiveAsync(waiter);
    }

    /// <summary>Moves to the first chunk that has a row or ends the result, of the next statement that has columns.</summary>
    public async ValueTask<bool> NextResultAsync(Waiter waiter)
    {
        while (Current is { End: ChunkEnd.Nothing } && await MoveNextAsync(waiter).ConfigureAwait(false))
        {
        }

        while (await MoveNextAsync(waiter).ConfigureAwait(false))
        {
            if (Current!.Width > 0 && (Current.RowCount > 0 || Current.End != ChunkEnd.Nothing))
            {
                if (Current.RowCount == 0)
                {
                    NoteEndOfResult();
                }

                return true;
            }
        }

        return false;
    }

    /// <summary>Passes all that is left. A read of SQLite is stopped; anything else runs to its end, and its error is thrown.</summary>
    public async ValueTask FinishAsync(Waiter waiter)
    {
        if (driver == DriverKind.Sqlite)
        {
            // The driver would never have come to an error among the rows that were left unread.
            _error = null;
            if (_stream is { } stream)
            {
                _stream = null;
                await stream.LeaveAsync(waiter).ConfigureAwait(false);
            }

            WhenRead?.Invoke();
        }

        while (await MoveNextAsync(waiter).ConfigureAwait(false))
        {
        }
    }

    /// <summary>Counts the current statement now, for a reader that has read its last row.</summary>
    public void CountCurrent()
    {
        if (Current is { End: not ChunkEnd.Nothing } chunk && _counted != StatementIndex)
        {
            _counted = StatementIndex;
            _rowsAffected = IsCounted(chunk) ? Math.Max(_rowsAffected, 0) + chunk.RowsAffected : _rowsAffected;
            NoteEndOfResult();
        }
    }

    private void NoteEndOfResult()
    {
        if (Current!.End == ChunkEnd.Request)
        {
            WhenRead?.Invoke();
        }
    }

    private void Pass()
    {
        CountCurrent();
        StatementIndex += Current is { End: not ChunkEnd.Nothing } ? 1 : 0;
        Current = null;
    }

    private bool IsCounted(RowChunk last) => last.RowsAffected > 0 || (StatementIndex < statements.Length && statements[StatementIndex].Kind switch
    {
        StatementKind.Write => true,
        StatementKind.Query => false,
        _ => driver != DriverKind.Postgres && last.Width == 0,
    });

    private async ValueTask<bool> ReceiveAsync(Waiter waiter)
    {
        if (_stream is { } stream)
        {
            if ((Current = await stream.NextAsync(waiter).ConfigureAwait(false)) is not null)
            {
                return true;
            }

            (_stream, _error) = (null, stream.Error);
        }

        WhenRead?.Invoke();
        if (_error is { } failure)
        {
            _error = null;
            ExceptionDispatchInfo.Throw(failure is AsyncDbException own && Translate is { } translate ? translate(own) : failure);
        }

        return false;
    }
}
