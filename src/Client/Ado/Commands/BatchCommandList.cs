using System.Data.Common;

namespace AsyncDb.Ado.Commands;

/// <summary>The commands of a batch.</summary>
internal sealed class BatchCommandList : DbBatchCommandCollection
{
    public List<AsyncDbBatchCommand> Items { get; } = [];

    public override int Count => Items.Count;

    public override bool IsReadOnly => false;

    public override void Add(DbBatchCommand item) => Items.Add(Cast(item));

    public override void Clear() => Items.Clear();

    public override bool Contains(DbBatchCommand item) => IndexOf(item) >= 0;

    public override void CopyTo(DbBatchCommand[] array, int arrayIndex) => Items.ToArray().CopyTo(array, arrayIndex);

    public override IEnumerator<DbBatchCommand> GetEnumerator() => Items.GetEnumerator();

    public override int IndexOf(DbBatchCommand item) => item is AsyncDbBatchCommand command ? Items.IndexOf(command) : -1;

    public override void Insert(int index, DbBatchCommand item) => Items.Insert(index, Cast(item));

    public override bool Remove(DbBatchCommand item) => Items.Remove(Cast(item));

    public override void RemoveAt(int index) => Items.RemoveAt(index);

    protected override DbBatchCommand GetBatchCommand(int index) => Items[index];

    protected override void SetBatchCommand(int index, DbBatchCommand batchCommand) => Items[index] = Cast(batchCommand);

    private static AsyncDbBatchCommand Cast(DbBatchCommand item) => (AsyncDbBatchCommand)(item ?? throw new ArgumentNullException(nameof(item)));
}
