<?xml version='1.0' encoding='UTF-8'?>
<alto xmlns="http://www.loc.gov/standards/alto/ns-v4#">
  <!-- Synthetic: drawn by examples/draw_pages.py -->
  <Description>
    <MeasurementUnit>pixel</MeasurementUnit>
  </Description>
  <Layout>
    <Page ID="page" PHYSICAL_IMG_NR="1" WIDTH="1450" HEIGHT="720">
      <PrintSpace>
        <TextBlock ID="block0">
          <TextLine ID="line0_0" BASELINE="190 168 235 170 279 171 324 172 368 173 413 173 457 174 502 174">
            <String CONTENT="Ceci est mon testament."/>
          </TextLine>
          <TextLine ID="line0_1" BASELINE="190 220 242 222 295 223 347 224 400 225 452 226 505 226 557 226">
            <String CONTENT="Je soussigné Louis Marchand,"/>
          </TextLine>
          <TextLine ID="line0_2" BASELINE="190 272 243 274 295 275 348 276 400 277 453 278 505 278 558 278">
            <String CONTENT="demeurant à Rouen, déclare"/>
          </TextLine>
          <TextLine ID="line0_3" BASELINE="190 324 240 326 289 327 339 328 389 329 439 330 488 330 538 330">
            <String CONTENT="léguer à ma femme tout ce"/>
          </TextLine>
          <TextLine ID="line0_4" BASELINE="190 376 235 378 280 379 325 380 371 381 416 381 461 382 506 382">
            <String CONTENT="que je posséderai au jour"/>
          </TextLine>
          <TextLine ID="line0_5" BASELINE="190 428 240 430 289 431 339 432 389 433 439 434 488 434 538 434">
            <String CONTENT="de mon décès, sans réserve."/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block1">
          <TextLine ID="line1_0" BASELINE="860 190 909 190 958 189 1007 189 1056 188 1105 188 1154 188 1203 189">
            <String CONTENT="Je laisse ma montre et mes"/>
          </TextLine>
          <TextLine ID="line1_1" BASELINE="860 242 907 242 954 241 1001 241 1048 240 1095 240 1142 240 1189 241">
            <String CONTENT="livres à mon frère Henri,"/>
          </TextLine>
          <TextLine ID="line1_2" BASELINE="860 294 907 294 955 293 1002 293 1049 292 1096 292 1144 292 1191 293">
            <String CONTENT="et la somme de cinq cents"/>
          </TextLine>
          <TextLine ID="line1_3" BASELINE="860 346 906 346 952 345 998 345 1043 344 1089 344 1135 344 1181 345">
            <String CONTENT="francs à ma chère mère."/>
          </TextLine>
          <TextLine ID="line1_4" BASELINE="860 398 912 398 965 397 1017 397 1070 396 1122 396 1175 397 1227 397">
            <String CONTENT="Fait à Paris le 3 août 1914"/>
          </TextLine>
          <TextLine ID="line1_5" BASELINE="860 450 889 450 917 450 946 449 974 449 1003 449 1031 449 1060 448">
            <String CONTENT="Louis Marchand"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block2">
          <TextLine ID="line2_0" BASELINE="85 555 85 514 85 474 85 434 85 394 85 354 85 314 85 274">
            <String CONTENT="Déposé chez le notaire"/>
          </TextLine>
        </TextBlock>
        <TextBlock ID="block3">
          <TextLine ID="line3_0" BASELINE="970 674 1004 674 1038 673 1072 673 1107 673 1141 673 1175 674 1209 674">
            <String CONTENT="SYNTHETIC EXAMPLE"/>
          </TextLine>
        </TextBlock>
      </PrintSpace>
    </Page>
  </Layout>
</alto>
