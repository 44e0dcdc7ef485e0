<?xml version='1.0' encoding='UTF-8'?>
<alto xmlns="http://www.loc.gov/standards/alto/ns-v4#">
  <!-- Synthetic: drawn by examples/draw_pages.py -->
  <Description>
    <MeasurementUnit>pixel</MeasurementUnit>
  </Description>
  <Layout>
    <Page ID="page" PHYSICAL_IMG_NR="1" WIDTH="900" HEIGHT="820">
      <PrintSpace>
        <TextBlock ID="block0">
          <TextLine ID="line0_0" BASELINE="80 128 121 129 161 131 202 132 242 133 283 134 323 135 364 136">
            <String CONTENT="My dear Margaret,"/>
          </TextLine>
          <TextLine ID="line0_1" BASELINE="80 180 172 183 264 186 356 188 449 189 541 189 633 189 725 188">
            <String CONTENT="The parcel of seeds came safely on Monday,"/>
          </TextLine>
          <TextLine ID="line0_2" BASELINE="80 232 175 235 270 238 365 240 459 241 554 241 649 241 744 239">
            <String CONTENT="and I have sown the greater part of them in"/>
          </TextLine>
          <TextLine ID="line0_3" BASELINE="80 284 178 287 277 290 375 292 474 293 572 293 671 292 769 291">
            <String CONTENT="the cold frame behind the house. Your brother"/>
          </TextLine>
          <TextLine ID="line0_4" BASELINE="80 336 174 339 269 342 363 344 457 345 551 345 646 345 740 344">
            <String CONTENT="writes from Liverpool that the ship is to sail"/>
          </TextLine>
          <TextLine ID="line0_5" BASELINE="80 388 173 391 265 394 358 396 450 397 543 397 635 397 728 396">
            <String CONTENT="on the 14th of March, if the weather holds."/>
          </TextLine>
          <TextLine ID="line0_6" BASELINE="80 440 173 443 266 446 359 448 452 449 545 449 638 449 731 448">
            <String CONTENT="I shall be in London next week and hope to"/>
          </TextLine>
          <TextLine ID="line0_7" BASELINE="80 492 173 495 267 498 360 500 453 501 546 501 640 501 733 500">
            <String CONTENT="find you well and the garden in good order."/>
          </TextLine>
          <TextLine ID="line0_8" BASELINE="80 544 145 546 210 548 275 550 340 551 405 552 470 553 535 553">
            <String CONTENT="Ever most affectionately yours,"/>
          </TextLine>
          <TextLine ID="line0_9" BASELINE="80 596 116 597 151 598 187 599 222 601 258 602 293 602 329 603">
            <String CONTENT="Thomas Harding"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block1">
          <TextLine ID="line1_0" BASELINE="420 782 475 782 531 782 586 782 642 782 697 781 753 780 808 780">
            <String CONTENT="SYNTHETIC EXAMPLE"/>
          </TextLine>
        </TextBlock>
      </PrintSpace>
    </Page>
  </Layout>
</alto>
