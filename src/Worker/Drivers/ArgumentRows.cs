using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers;

/// <summary>The lists of arguments that the client sends, chunk by chunk, while a request runs.</summary>
internal sealed class ArgumentRows
{
    private readonly DriverSetup _setup;
    private readonly WorkerRequest _request;
    private byte[] _chunk = [];
    private int _offset;
    private bool _hasEnded;

    public ArgumentRows(DriverSetup setup, WorkerRequest request)
    {
        (_setup, _request) = (setup, request);
        for (var count = 0; count < Wire.InputChunksAhead; count++)
        {
            setup.Outbox.Send(FrameType.NeedInput, request.Id);
        }
    }

    /// <summary>What each row is matched to; null to take rows as they are.</summary>
    public SqlScript? Script { get; set; }

    /// <summary>See <see cref="RequestText.PlanEachTime"/>.</summary>
    public bool PlanEachTime => _request.Text.PlanEachTime;

    /// <summary>The row that <see cref="MoveNext"/> read. Its values stay valid; the list is reused.</summary>
    public Arguments Current { get; } = new();

    /// <summary>The place of <see cref="Current"/>, counted from 0.</summary>
    public long Index { get; private set; } = -1;

    /// <summary>Whether <see cref="MoveNext"/> can give another row without waiting for the client.</summary>
    public bool HasBuffered => _offset < _chunk.Length;

    /// <summary>Waits for the first row and tells its style; null if there are no rows.</summary>
    public ArgumentStyle? PeekStyle() => Fill() ? Arguments.StyleOf(_chunk, _offset) : null;

    /// <summary>Throws if the request is cancelled, or the row does not fit <see cref="Script"/>.</summary>
    public bool MoveNext()
    {
        _setup.Interrupter.ThrowIfCancelled();
        if (!Fill())
        {
            return false;
        }

        Index++;
        _offset = Current.Load(_chunk, _offset);
        if (Script is not null)
        {
            Current.Match(Script, allowUnused: false);
        }

        return true;
    }

    private bool Fill()
    {
        if (!HasBuffered && !_hasEnded)
        {
            _chunk = _setup.Inbox.TakeInput(_request) ?? throw new RequestException(Interrupter.Cancellation(Outcome.Failed));
            _offset = 0;
            _hasEnded = _chunk.Length == 0;
            if (!_hasEnded)
            {
                _setup.Outbox.Send(FrameType.NeedInput, _request.Id);
            }
        }

        return !_hasEnded;
    }
}
