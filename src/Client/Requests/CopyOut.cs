using System.Buffers;

namespace AsyncDb.Requests;

internal static class CopyOut
{
    /// <summary>Writes a stream of blobs to <paramref name="destination"/>, and gives the number of rows that the server copied.</summary>
    public static async Task<long> RunAsync(StreamRequest request, Stream destination, CancellationToken token)
    {
        try
        {
            var bytes = new ArrayBufferWriter<byte>();
            while (await request.ReadAsync().ConfigureAwait(false) is { } chunk)
            {
                bytes.ResetWrittenCount();
                for (var row = 0; row < chunk.RowCount; row++)
                {
                    chunk[row].Cell(0).TryGetBytes(out var blob);
                    bytes.Write(blob);
                }

                await destination.WriteAsync(bytes.WrittenMemory, token).ConfigureAwait(false);
                request.RowsRead++;
            }

            return request.RowsAffected;
        }
        finally
        {
            request.Leave();
            await request.Ended.ConfigureAwait(false);
        }
    }
}
