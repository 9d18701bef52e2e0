using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Results;

namespace AsyncDb.Requests;

/// <summary>Gathers the results of a statement or script.</summary>
internal sealed class ExecRequest(Statement statement, Notifier notifier, Caller site) : Request<DbResult>(FrameType.Exec, statement, notifier, site)
{
    private RowList? _rows;
    private DbResult? _last;
    private long _bytes;
    private int _results;

    public override bool TryRestart()
    {
        (Result, _rows, _last, _bytes, _results) = (null!, null, null, 0, 0);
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

        _rows?.Add(chunk);
        _rows ??= new RowList(chunk);
        if (chunk.End != ChunkEnd.Nothing)
        {
            var result = new DbResult(_rows, chunk.RowsAffected, Dispatch.Session?.Name?.Driver ?? DriverKind.Provider);
            _last?.Next = result;
            Result ??= result;
            (_last, _rows) = (result, null);
            _results++;
        }
    }
}
