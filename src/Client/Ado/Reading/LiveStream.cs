using System.Runtime.ExceptionServices;
using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Sessions;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Results;

namespace AsyncDb.Ado.Reading;

/// <summary>A result that the worker is still sending. Its connection runs nothing else until it has ended.</summary>
internal sealed class LiveStream(StreamRequest request, SessionRoute route, CommandPlan plan, Execution execution)
{
    private readonly Queue<RowChunk> _ahead = [];
    private readonly StreamAnchor _anchor = new(request);
    private long _aheadBytes;
    private long _bytes;

    public Request Request => request;

    public bool HasEnded { get; private set; }

    /// <summary>Valid once it <see cref="HasEnded"/>.</summary>
    public Exception? Error { get; private set; }

    /// <summary>Shows the watchdog that the reader is alive.</summary>
    public void NoteRow() => request.RowsRead++;

    /// <summary>Waits for the first chunk, and throws the error of a command that gave none.</summary>
    public async ValueTask StartAsync(Waiter waiter)
    {
        if (await ReceiveAsync(waiter).ConfigureAwait(false) is { } chunk)
        {
            _ahead.Enqueue(chunk);
            _aheadBytes += chunk.ByteCount;
        }
        else if (Error is not null)
        {
            ExceptionDispatchInfo.Throw(Error);
        }
    }

    /// <summary>Null after the last chunk.</summary>
    public ValueTask<RowChunk?> NextAsync(Waiter waiter)
    {
        if (!_ahead.TryDequeue(out var chunk))
        {
            return ReceiveAsync(waiter);
        }

        _aheadBytes -= chunk.ByteCount;
        return new(chunk);
    }

    /// <summary>Takes the rest into memory, to free the connection. False if that is more than <paramref name="maxBytes"/>.</summary>
    public async ValueTask<bool> TryReadAheadAsync(long maxBytes, Waiter waiter)
    {
        while (_aheadBytes <= Math.Min(maxBytes, request.Notifier.Options.MaxResultBytes) && await ReceiveAsync(waiter).ConfigureAwait(false) is { } chunk)
        {
            _ahead.Enqueue(chunk);
            _aheadBytes += chunk.ByteCount;
        }

        return HasEnded;
    }

    /// <summary>Stops the query, and waits until it has stopped.</summary>
    public async ValueTask LeaveAsync(Waiter waiter)
    {
        _ahead.Clear();
        if (!HasEnded)
        {
            request.Leave();
            await waiter.Uncancellable.For(request.Ended);
            End();
        }
    }

    private async ValueTask<RowChunk?> ReceiveAsync(Waiter waiter)
    {
        while (!HasEnded)
        {
            if (request.StopCause is not null)
            {
                // Rows that are on their way count only if the command turns out to have finished first.
                await waiter.Uncancellable.For(request.Ended);
            }

            if (request.StopCause is not null && request.Ended.IsCompleted && request.Error is not null)
            {
                End();
            }
            else if (request.TryRead(out var chunk, out var more))
            {
                request.RowsRead++;
                _bytes += chunk.ByteCount;
                if (chunk.End == ChunkEnd.Request)
                {
                    await waiter.Uncancellable.For(request.Ended);
                    plan.WasLarge &= _bytes > Wire.StreamWindowBytes / 4;
                    End();
                }

                return chunk;
            }
            else if (more is null)
            {
                End();
            }
            else
            {
                await execution.WaitAsync(request, more, request.Ended, waiter).ConfigureAwait(false);
            }
        }

        return null;
    }

    private void End()
    {
        _anchor.Lift();
        HasEnded = true;
        Error = request.Error is null ? null : Misuse.Translate(request, request.Error, route.Driver);
        route.Stream = null;
        route.Leave();
    }
}
