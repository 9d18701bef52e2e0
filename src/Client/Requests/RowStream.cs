using AsyncDb.Results;

namespace AsyncDb.Requests;

/// <summary>What <c>StreamAsync</c> returns. Each enumeration runs the statement, from its first <c>MoveNextAsync</c>.</summary>
internal sealed class RowStream(Func<CancellationToken, StreamRequest> start, CancellationToken callToken) : IAsyncEnumerable<DbRow>
{
    public IAsyncEnumerator<DbRow> GetAsyncEnumerator(CancellationToken cancellationToken = default) => new Reader(start, callToken, cancellationToken);

    private sealed class Reader(Func<CancellationToken, StreamRequest> start, CancellationToken callToken, CancellationToken loopToken) : IAsyncEnumerator<DbRow>
    {
        private CancellationTokenRegistration _loopRegistration;
        private StreamRequest? _request;
        private StreamAnchor? _anchor;
        private RowChunk? _chunk;
        private int _row;
        private bool _isOver;

        public DbRow Current => _chunk is null ? default : _chunk[_row];

        public ValueTask<bool> MoveNextAsync()
        {
            if (_chunk is not null && _row + 1 < _chunk.RowCount && _request!.StopCause is null)
            {
                _row++;
                _request.RowsRead++;
                return new ValueTask<bool>(true);
            }

            return _isOver ? default : AdvanceAsync();
        }

        public async ValueTask DisposeAsync()
        {
            using var registration = _loopRegistration;
            _anchor?.Lift();
            var wasOver = _isOver;
            (_isOver, _chunk) = (true, null);
            if (_request is { } request && !wasOver)
            {
                var wasStopped = request.StopCause is not null;
                request.Leave();
                await request.Ended.ConfigureAwait(false);

                // A write whose rows were left unread may still have failed to commit, or have been cancelled since.
                if (request.Error is AsyncDbException || !wasStopped)
                {
                    request.ThrowIfFailed();
                }
            }
        }

        private async ValueTask<bool> AdvanceAsync()
        {
            var request = _request ??= Start();
            _isOver = true;
            if (request.StopCause is not null)
            {
                // Buffered rows are delivered only if the statement turns out to have finished first.
                await request.Ended.ConfigureAwait(false);
                request.ThrowIfFailed();
            }

            for (_row++; _chunk is null || _row >= _chunk.RowCount; _row = 0)
            {
                if ((_chunk = await request.ReadAsync().ConfigureAwait(false)) is null)
                {
                    return false;
                }
            }

            request.RowsRead++;
            _isOver = false;
            return true;
        }

        private StreamRequest Start()
        {
            var request = start(loopToken.IsCancellationRequested ? loopToken : callToken);
            _loopRegistration = loopToken.UnsafeRegister(static (state, token) => ((Request)state!).Stop(new StopCause { Token = token }), request);
            _anchor = new StreamAnchor(request);
            return request;
        }
    }
}
