using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Results;

namespace AsyncDb.Requests;

/// <summary>A request whose reply is rows, which it gathers.</summary>
internal abstract class RowsRequest<T>(FrameType type, Statement statement, Notifier notifier, Caller site) : Request<T>(type, statement, notifier, site)
{
    private ResultBuilder? _builder;
    private long _bytes;
    private int _results;

    public override bool TryRestart()
    {
        Result = default!;
        _builder = null;
        _bytes = _results = 0;
        return base.TryRestart();
    }

    public override void OnRows(RowChunk chunk)
    {
        // A sound worker keeps these limits itself.
        _bytes += Wire.ResultCost(chunk.ByteCount, chunk.RowCount, chunk.Width);
        if (_bytes > Notifier.Options.MaxResultBytes || _results - Wire.MaxExtraResults > Text.Length)
        {
            throw new ProtocolException("a result past DbOptions.MaxResultBytes");
        }

        _builder ??= new ResultBuilder(Dispatch.Session?.Name?.Driver ?? DriverKind.Provider, isChained: Type == FrameType.Exec);
        if (_builder.Add(chunk) is { } result)
        {
            _results++;
            OnResult(result);
        }
    }

    protected abstract void OnResult(DbResult result);
}

/// <summary>A statement or script.</summary>
internal sealed class ExecRequest(Statement statement, Notifier notifier, Caller site) : RowsRequest<DbResult>(FrameType.Exec, statement, notifier, site)
{
    protected override void OnResult(DbResult result) => Result ??= result;
}
