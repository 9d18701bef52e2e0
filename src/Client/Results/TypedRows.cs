using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Results;

/// <summary>A stream's rows as <typeparamref name="T"/>. No async method lies in between, so it starts and ends as the stream does.</summary>
internal sealed class TypedRows<[DynamicallyAccessedMembers(RowType.Used)] T>(IAsyncEnumerable<DbRow> rows) : IAsyncEnumerable<T>
{
    public IAsyncEnumerator<T> GetAsyncEnumerator(CancellationToken cancellationToken = default) => new Reader(rows.GetAsyncEnumerator(cancellationToken));

    private sealed class Reader(IAsyncEnumerator<DbRow> rows) : IAsyncEnumerator<T>
    {
        private T _current = default!;
        private bool _isUnread;

        public T Current
        {
            get
            {
                if (_isUnread)
                {
                    _current = rows.Current.As<T>();
                    _isUnread = false;
                }

                return _current;
            }
        }

        public ValueTask<bool> MoveNextAsync()
        {
            _isUnread = true;
            return rows.MoveNextAsync();
        }

        public ValueTask DisposeAsync() => rows.DisposeAsync();
    }
}
