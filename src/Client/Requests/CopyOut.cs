using System.Buffers;
using AsyncDb.Sql;

namespace AsyncDb.Requests;

internal static class CopyOut
{
    /// <summary>Writes a stream of blobs to <paramref name="destination"/>, and gives the number of rows that the server copied.</summary>
    public static async Task<long> RunAsync(StreamRequest request, Stream destination, CancellationToken token)
    {
        var bytes = new ArrayBufferWriter<byte>();
        while (await request.ReadAsync().ConfigureAwait(false) is { } chunk)
        {
            try
            {
                bytes.ResetWrittenCount();
                for (var row = 0; row < chunk.RowCount; row++)
                {
                    chunk[row].Cell(0).TryGetBytes(out var blob);
                    bytes.Write(blob);
                }

                await WriteAsync(request, destination, bytes.WrittenMemory, token).ConfigureAwait(false);
            }
            catch (Exception error)
            {
                // A cancel and no mere leave, so that a write whose rows are lost is undone if it still can be.
                request.Stop(new StopCause { Token = token });
                request.Leave();
                await request.Ended.ConfigureAwait(false);
                if (error is OperationCanceledException && MayHaveWritten(request))
                {
                    throw request.Error as AsyncDbException ?? RanToEnd(request, error);
                }

                throw;
            }

            request.RowsRead++;
        }

        return request.RowsAffected;
    }

    private static async ValueTask WriteAsync(StreamRequest request, Stream destination, ReadOnlyMemory<byte> bytes, CancellationToken token)
    {
        var write = destination.WriteAsync(bytes, token).AsTask();
        await Task.WhenAny(write, request.Ended).ConfigureAwait(false);

        // A disposal has given up on this destination.
        if (!write.IsCompleted && request.Error is AsyncDbException { Kind: ErrorKind.Closed })
        {
            request.ThrowIfFailed();
        }

        await write.ConfigureAwait(false);
    }

    /// <summary>An <see cref="OperationCanceledException"/> promises that nothing happened, and any query may call a function that writes.</summary>
    private static bool MayHaveWritten(StreamRequest request)
    {
        var words = new SqlLexer(request.Text, SqlDialect.Postgres, 0, request.Text.Length);
        words.Next();
        var copiesTable = words.Skip("copy") && words.Kind != TokenKind.OpenParenthesis;
        return !copiesTable && request.Error is null or AsyncDbException { Outcome: Outcome.Unknown };
    }

    private static AsyncDbException RanToEnd(StreamRequest request, Exception cancellation)
    {
        const string Message = "The copy was cancelled before its destination had all rows. Its statement had run to its end, so what that wrote stays.";
        return new AsyncDbException(new ErrorInfo(ErrorKind.Database, Outcome.Unknown, Message), request.Site, cancellation);
    }
}
